"""The levels of a factor, and when two spellings are one level."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sph_stan.errors import InputError

Level: TypeAlias = str | int | float | bool
LARGEST_EXACT = 2**53  # from here on, a float cannot tell whole numbers apart
_NUMERAL = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,3})?")


def as_level(value: Any) -> Level:
    """Return a level as plain data. 2.0 becomes 2, as a missing value turns integers to floats."""
    if isinstance(value, np.bool_ | np.integer | np.floating):
        value = value.item()
    if isinstance(value, float) and np.isfinite(value):
        return int(value) if value.is_integer() else value
    return value if isinstance(value, int) else str(value)


def composed(level: Any) -> Any:
    """Make each accented letter one character. Macs often store a letter and its accent apart."""
    return unicodedata.normalize("NFC", level) if isinstance(level, str) else level


def categorical(codes: Any, levels: Sequence[Level]) -> pd.Categorical:
    """Make a factor in which levels that differ only in Unicode form are merged.

    The other levels keep their spelling.
    """
    keys = [composed(level) for level in levels]
    if len(set(keys)) < len(keys):
        merged: dict[Level, Level] = {}
        for key, level in zip(keys, levels, strict=True):
            merged[key] = key if merged.pop(key, None) is not None else level
        codes = np.append(find_levels(keys, list(merged)), -1)[codes]
        levels = list(merged.values())
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))


def find_levels(wanted: Iterable[Any], known: Sequence[Level], absent: int = -1) -> np.ndarray:
    """Return the place in `known` of each wanted level, in whichever Unicode form, or `absent`."""
    exact = {level: place for place, level in enumerate(known)}
    loose = {composed(level): place for level, place in exact.items()}
    return np.array([exact.get(v, loose.get(composed(v), absent)) for v in wanted], dtype=int)


def number_in(level: Any) -> Decimal | None:
    """Return the number that a level is or spells, with all its digits, or else None."""
    text = str(level)
    return Decimal(text.replace(",", ".")) if _NUMERAL.fullmatch(text) else None


class Spellings:
    """Some known levels, among which a label is found whether it comes as text or as a number.

    The number 1 finds "001", and "001" finds the number 1. But "001" is not the text "1".
    """

    def __init__(self, known: Iterable[Level], what: str) -> None:
        self.what, self.by_text = what, {composed(str(level)): level for level in known}
        self.by_number: dict[Decimal, list[Level]] = {}
        for level in self.by_text.values():
            if (number := number_in(level)) is not None:
                self.by_number.setdefault(number, []).append(level)

    def find(self, label: Level) -> Level:
        """Return the known level that `label` names, or else `label`."""
        number = number_in(label)
        equal = [] if number is None else self.by_number.get(number, [])
        if isinstance(label, str):
            numbers = (level for level in equal if not isinstance(level, str))
            return self.by_text.get(composed(label), next(numbers, label))
        if len(equal) > 1:
            raise InputError(
                f"The number {label} could be {' or '.join(map(repr, equal))} among the levels of "
                f"{self.what}. Give it as text."
            )
        return equal[0] if equal else self.by_text.get(str(label), label)


def label_codes(values: Any) -> np.ndarray:
    """Return the codes of `pd.factorize`, but with one code for all Unicode forms of a label."""
    codes, found = pd.factorize(values)
    if found.dtype.kind not in "OU":
        return codes
    return np.append(pd.factorize(pd.Series(found, dtype=object).map(composed))[0], -1)[codes]


def near_duplicates(levels: Iterable[Level]) -> list[list[str]]:
    """Return the sets of levels that differ only by case, spaces, width or a closing full stop."""
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            plain = unicodedata.normalize("NFKC", level.casefold())
            key = re.sub(r"[\s\u200b\ufeff]|(?<=\w)\.$", "", plain)
            alike.setdefault(key, []).append(level)
    return [spellings for spellings in alike.values() if len(spellings) > 1]
