"""The levels of a factor, and when two spellings are one level."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Level: TypeAlias = str | int | float | bool


def as_level(value: Any) -> Level:
    """A level as plain data. 2.0 is 2, as one missing value turns whole numbers into floats."""
    if isinstance(value, np.bool_ | np.integer | np.floating):
        value = value.item()
    if isinstance(value, float) and np.isfinite(value):
        return int(value) if value.is_integer() else value
    return value if isinstance(value, int) else str(value)


def composed(level: Any) -> Any:
    """An accented letter as one character. Macs often store the letter and its accent apart."""
    return unicodedata.normalize("NFC", level) if isinstance(level, str) else level


def categorical(codes: Any, levels: Sequence[Level]) -> pd.Categorical:
    """Levels that differ only in Unicode form become one. The rest keep their spelling."""
    keys = [composed(level) for level in levels]
    if len(set(keys)) < len(keys):
        merged: dict[Level, Level] = {}
        for key, level in zip(keys, levels, strict=True):
            merged[key] = key if merged.pop(key, None) is not None else level
        codes = np.append(find_levels(keys, list(merged)), -1)[codes]
        levels = list(merged.values())
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))


def find_levels(wanted: Iterable[Any], known: Sequence[Level], absent: int = -1) -> np.ndarray:
    """The place in `known` of each wanted level, in whichever Unicode form."""
    exact = {level: place for place, level in enumerate(known)}
    loose = {composed(level): place for level, place in exact.items()}
    return np.array([exact.get(v, loose.get(composed(v), absent)) for v in wanted], dtype=int)


def label_codes(values: Any) -> np.ndarray:
    """As `pd.factorize`, with one code for the Unicode forms of a label."""
    codes, found = pd.factorize(values)
    if found.dtype.kind not in "OU":
        return codes
    return np.append(pd.factorize(pd.Series(found, dtype=object).map(composed))[0], -1)[codes]


def near_duplicates(levels: Iterable[Level]) -> list[list[str]]:
    """Sets of levels that differ only by case, spaces, width or a closing full stop."""
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            plain = unicodedata.normalize("NFKC", level.casefold())
            key = re.sub(r"[\s\u200b\ufeff]|(?<=\w)\.$", "", plain)
            alike.setdefault(key, []).append(level)
    return [spellings for spellings in alike.values() if len(spellings) > 1]
