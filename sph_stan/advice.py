"""What a warning or an error advises, as data, and its wording in each language."""

from dataclasses import dataclass, field
from typing import Any, Literal, get_args

Language = Literal["python", "r", "command"]
_LANGUAGES: tuple[Language, ...] = get_args(Language)


class Words(str):
    """Text in Python's spelling that also knows R's and the command line's. `+` keeps all three."""

    r: str
    command: str

    def __new__(cls, python: str, r: str | None = None, command: str | None = None) -> "Words":
        words = super().__new__(cls, python)
        words.r, words.command = (python if own is None else own for own in (r, command))
        return words

    def __add__(self, later: str) -> "Words":
        return Words(*(spelled(self, each) + spelled(later, each) for each in _LANGUAGES))

    def __radd__(self, earlier: str) -> "Words":
        return Words(earlier) + self


def spelled(text: str, language: Language) -> str:
    """Return any text as a plain string, in that language if it knows it."""
    return str(getattr(text, language, text))


# Each is given the remedy's one value.
_CALLS: dict[str, dict[Language, str]] = {
    "plot": {
        "python": "look at plot({!r})",
        "r": 'look at plot(fit, "{}")',
        "command": "look at --plot FILE --plot-kind {}",
    },
    "outliers": {
        "python": "see outliers()",
        "r": "see sph_outliers(fit)",
        "command": "see --outliers FILE",
    },
    "group_effects": {
        "python": "see group_effects({!r})",
        "r": 'see sph_group_effects(fit, "{}")',
        "command": "see --group-effects FILE",
    },
    "refit_without_outliers": {
        "python": "use refit_without_outliers()",
        "r": "use sph_refit_without_outliers(fit)",
        "command": "fit the file without those rows",
    },
    "add_term": dict.fromkeys(_LANGUAGES, "add the term {}"),
    "log_response": dict.fromkeys(_LANGUAGES, "fit log({})"),
    "difference": dict.fromkeys(
        _LANGUAGES, "fit diff({}) on the diff() of each predictor but a trend"
    ),
}
_PRIORS = {"ridge": ("Ridge", "sph_ridge"), "spike_slab": ("SpikeSlab", "sph_spike_slab")}
_IN_R = {
    ("missing", "drop"): "na.action=na.omit",
    ("groups", False): "re.form=NA",
    ("kind", "mean"): "interval='confidence'",
    ("kind", "observed"): "type='observed'",
    ("kind", "response"): "type='response'",
}


@dataclass(frozen=True)
class Remedy:
    """One thing that the user can do about a warning or an error.

    `kind` is "refit", with the `options` to change, or one of the calls above with its `value`. A
    prior with arguments is a mapping of them, with its name as "name".
    """

    kind: str
    options: dict[str, Any] = field(default_factory=dict)
    value: str = ""
    purpose: str = ""  # a clause that comes first, such as "For the mean"

    def words(self, language: Language) -> str | None:
        """Return the remedy as a clause, or None if it cannot be done in that language."""
        if self.kind != "refit":
            return _CALLS[self.kind][language].format(self.value)
        options = [_option(name, value, language) for name, value in self.options.items()]
        if None in options:
            return None
        return "use " + (" " if language == "command" else ", ").join(filter(None, options))


def refit(purpose: str = "", **options: Any) -> Remedy:
    """Return the remedy of fitting again with these options."""
    return Remedy("refit", options, purpose=purpose)


MEAN = refit("For the mean", estimand="mean")
MEDIAN = refit("For the median", loss="l1", contamination="learn")
TAIL = refit("For another quantile", quantile=0.9)


def _value(value: Any, language: Language) -> str:
    """Spell an option's value as it is typed in that language."""
    if isinstance(value, dict):
        given = ", ".join(f"{k}={_value(v, language)}" for k, v in value.items() if k != "name")
        return f"{_PRIORS[value['name']][language == 'r']}({given})"
    if isinstance(value, tuple | list):
        items = ", ".join(_value(v, language) for v in value)
        if language == "python" and all(isinstance(each, str) for each in value):
            return f"[{items}]"  # names of columns
        return f"{'c' * (language == 'r')}({items})"
    if value is None:
        return "NULL" if language == "r" else "None"
    if isinstance(value, bool):
        return str(value).upper() if language == "r" else str(value)
    if not isinstance(value, str):
        return f"{value:.7g}"
    return value if language == "r" and value.startswith("~") else repr(value)


def _limits(value: tuple[float | None, float | None], language: Language) -> str:
    """Spell `limits=` with every digit, since a rounded limit might miss the rows at it."""
    absent = {"python": "None", "r": "NA", "command": "none"}[language]
    low, high = (absent if v is None else repr(float(v)).removesuffix(".0") for v in value)
    forms = {"python": "limits=({}, {})", "r": "limits=c({}, {})", "command": "--limits {} {}"}
    return forms[language].format(low, high)


def _option(name: str, value: Any, language: Language) -> str | None:
    """Spell an option with its value, or return None if that language cannot express it."""
    if name == "limits":
        return _limits(value, language)
    if language == "r" and isinstance(value, str | bool) and (name, value) in _IN_R:
        return _IN_R[name, value]
    if language != "command":
        return f"{name}={_value(value, language)}"
    if isinstance(value, dict):
        return None
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return f"(without {flag})"
    if isinstance(value, bool):
        return flag if value else flag.replace("--", "--no-")
    if isinstance(value, list):
        return " ".join(f"{flag} {each}" for each in value)
    plain = isinstance(value, str) and value.isidentifier()
    return f"{flag} {value if plain else _value(value, language)}"


def option(name: str, *value: Any) -> Words:
    """Return the words for an option in a message, with its value if one is given."""
    if not value:
        return Words(f"{name}=", command=f"--{name.replace('_', '-')}")
    python, r, command = (_option(name, value[0], each) for each in _LANGUAGES)
    return Words(str(python), r, command)


def worded(remedies: tuple[Remedy, ...]) -> Words:
    """Return a sentence for each purpose, each after a space."""
    return Words(*(_sentences(remedies, each) for each in _LANGUAGES))


def _sentences(remedies: tuple[Remedy, ...], language: Language) -> str:
    by_purpose: dict[str, list[str]] = {}
    for remedy in remedies:
        if words := remedy.words(language):
            by_purpose.setdefault(remedy.purpose, []).append(words)
    clauses = (f"{why}{', ' * bool(why)}{', or '.join(ways)}" for why, ways in by_purpose.items())
    return "".join(f" {clause[0].upper()}{clause[1:]}." for clause in clauses)
