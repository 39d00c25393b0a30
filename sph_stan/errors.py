"""The package's errors and warnings, and help in wording them."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from inspect import currentframe
from pathlib import Path

from sph_stan.advice import Language, Remedy, Words, spelled, worded

_PACKAGE = str(Path(__file__).parent)


class _Advising(Exception):
    """An error whose message ends with its `remedies`, which R and the command line reword."""

    def __init__(self, problem: str = "", *remedies: Remedy) -> None:
        super().__init__(problem + worded(remedies) if remedies else problem)
        self.remedies = remedies


class InputError(_Advising, ValueError):
    """The data, formula or options cannot be used. The message names the cause."""


class EngineError(_Advising, RuntimeError):
    """A sampler could not be found, built or run."""


class FindingWarning(UserWarning):
    """A warning that also has a `kind`, the `rows` and `terms` concerned, and `advice`."""

    kind: str = "input"
    rows: tuple[object, ...] = ()
    terms: tuple[str, ...] = ()
    advice: str = ""
    _finding: "Finding | None" = None  # for its wording in another language


class ConvergenceWarning(FindingWarning):
    """The draws do not yet describe the posterior reliably."""


class DataWarning(FindingWarning):
    """The fit ran, but something in the data limits what it can say."""


class MixedWarning(ConvergenceWarning, DataWarning):
    """The summary of a batch whose fits had both, so that a filter for either sees it."""


@dataclass(frozen=True)
class Finding:
    """Something that the user of a fit must know. `sph_stan.checks` makes them."""

    kind: str
    problem: str
    advice: str  # what only the user can do, as text or as `Words`
    rows: tuple[object, ...] = ()  # the user's labels
    terms: tuple[str, ...] = ()
    category: type[FindingWarning] = DataWarning
    remedies: tuple[Remedy, ...] = ()
    is_note: bool = False  # If it calls for no action, it is printed with the fit and not raised.

    def advice_in(self, language: Language) -> str:
        """Return the advice and then the remedies, worded for that language."""
        return spelled(self.advice + worded(self.remedies), language).strip()

    def message(self, language: Language = "python") -> str:
        return f"{spelled(self.problem, language)} {self.advice_in(language)}".strip()


def raise_findings(findings: Iterable[Finding]) -> None:
    """Issue each finding as a warning that carries its details."""
    for found in findings:
        warning = found.category(found.message())
        warning.kind, warning.advice = found.kind, found.advice_in("python")
        warning.rows, warning.terms, warning._finding = found.rows, found.terms, found
        warn(warning)


def finding_of(cause: object) -> Finding:
    """Return the finding behind a warning, or else one with only the text of `cause`."""
    found = cause._finding if isinstance(cause, FindingWarning) else None
    return found or Finding("input", message_of(cause), "")


def message_of(cause: object) -> str:
    """Return the text of an error or a warning, with any other spellings that it has."""
    given: Sequence[object] = getattr(cause, "args", ())
    return given[0] if len(given) == 1 and isinstance(given[0], Words) else str(cause)


def warn(message: str | Warning, category: type[Warning] = DataWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or "" when none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""


def listing(items: Sequence[object], most: int = 5) -> str:
    """Return the first few items as text, with a count of the rest."""
    shown = ", ".join(repr(item) if isinstance(item, str) else str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
