"""The levels of a grouping: read from a table's labels, checked, and matched in new rows."""

import datetime
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.design import Grouping
from sph_stan.errors import InputError, listing, warn
from sph_stan.tables.columns import Table
from sph_stan.tables.factor_labels import (
    LARGEST_EXACT,
    Level,
    Spellings,
    as_level,
    composed,
    number_in,
)

Key = tuple[Level, ...]  # a level: one label from each column of its grouping
_MOST_TERMS = 12


def _as_label(value: Any) -> Level:
    """Return a value as a label. A date and the time of its midnight give the same one."""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat()
    return value.isoformat() if isinstance(value, datetime.date) else composed(as_level(value))


def read_labels(table: Table, name: str) -> pd.Categorical:
    """Read a column as a factor, in which numbers and dates are labels with all their digits."""
    series = table.series(name)
    if pd.api.types.infer_dtype(series) in ("string", "mixed", "mixed-integer"):
        column = table.read([name])[name]
        if isinstance(column, pd.Categorical):
            return column
    try:
        codes, found = pd.factorize(series, sort=True)
    except TypeError:
        raise InputError(f"The values of {name!r} cannot be compared, so are no groups.") from None
    if found.dtype.kind == "f" and (np.abs(found) >= LARGEST_EXACT).any():
        warn(
            f"The group {name!r} holds floating-point numbers too long to keep every digit, so "
            "different labels may have merged. Give them as text."
        )
    merged, labels = pd.factorize(np.array([_as_label(value) for value in found], dtype=object))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], pd.Index(labels, dtype=object))


def combine(labels: Sequence[pd.Categorical]) -> tuple[np.ndarray, list[Key]]:
    """Return a code for each row's combination of labels, and those that occur, in order.

    The code is -1 where a label is missing.
    """
    known = np.all([column.codes >= 0 for column in labels], axis=0)
    cells = np.zeros(np.count_nonzero(known), dtype=np.int64)
    for column in labels:
        _, first, cells = np.unique(
            cells * len(column.categories) + column.codes[known],
            return_index=True,
            return_inverse=True,
        )
    codes = np.full(known.size, -1, dtype=np.int64)
    codes[known] = cells
    parts = (column.categories[column.codes[known][first]].tolist() for column in labels)
    return codes, list(zip(*parts, strict=True))


def shown(key: Key) -> Level:
    """Return a level as results show it, with the labels of several columns joined by colons."""
    return key[0] if len(key) == 1 else ":".join(map(str, key))


def match_levels(name: str, found: Sequence[Key], known: Sequence[Key]) -> np.ndarray:
    """Return the code of each level found. A new level's code depends on its label alone."""

    def text(key: Key) -> str:
        return composed("\0".join(map(str, key)))  # so that 308 and "308" are one level

    def loosely(key: Key) -> tuple[Any, ...]:
        plain = ["".join(text((label,)).split()).casefold() for label in key]
        return tuple(label if number_in(label) is None else number_in(label) for label in plain)

    parts = [Spellings(labels, repr(name)) for labels in zip(*known, strict=True)]
    found = [tuple(map(Spellings.find, parts, key)) for key in found]
    place = {text(key): code for code, key in enumerate(known)}
    new = [key for key in found if text(key) not in place]
    alike = {loosely(key): key for key in known} if new else {}
    if slips := [key for key in new if loosely(key) in alike]:
        warn(
            f"{listing([shown(key) for key in slips])} is taken for a new level of {name!r}, but "
            "differs only by case or spaces, or in how a number is written, from "
            f"{shown(alike[loosely(slips[0])])!r}."
        )
    place |= {text(key): len(known) + zlib.crc32(text(key).encode()) for key in new}
    return np.array([place[text(key)] for key in found], dtype=np.int64)


def check_grouping(grouping: Grouping, known_se: bool = False) -> None:
    """Refuse a grouping whose effects cannot be estimated, or that has too many terms."""
    name, (n, width) = grouping.name, grouping.rows.columns.shape
    if (grouping.rows.codes < 0).any():
        raise InputError(f"The group {name!r} is missing in some rows. Fill them in or drop them.")
    counts = np.bincount(grouping.rows.codes)
    if np.count_nonzero(counts) < 2:
        raise InputError(
            f"The group {name!r} has only the level {grouping.levels[counts.argmax()]!r} in the "
            "rows used, so nothing varies between levels. Leave its term out."
        )
    is_study = known_se and width == 1
    if counts.max() == 1 and not is_study:
        raise InputError(
            f"The group {name!r} has one row in every level ({n:,} rows), so its effects cannot "
            "be told from the errors. Leave its term out, or group by something coarser. For a "
            "meta-analysis, give each row's standard error as se=."
        )
    if counts.max() <= width and not is_study:
        raise InputError(
            f"No level of {name!r} has more rows than its {width} varying terms, so their effects "
            f"cannot be told from the errors. Let fewer terms vary, as in (1 | {name})."
        )
    if repeated := [term for term in set(grouping.terms) if grouping.terms.count(term) > 1]:
        raise InputError(
            f"{listing(sorted(repeated))} varies by {name!r} in two group terms. Keep one: a slope "
            "alone is (0 + x | g)."
        )
    if width > _MOST_TERMS:
        raise InputError(
            f"{width} columns vary by {name!r}, past the limit of {_MOST_TERMS}. For a factor f, "
            "write (1 | g/f)."
        )
    for term, column in zip(grouping.terms, grouping.rows.columns.T, strict=True):
        if not np.isfinite(column).all() or not column.any():
            state = "0 in every row" if np.isfinite(column).all() else "missing or infinite"
            raise InputError(f"{term!r}, which varies by {name!r}, is {state}.")
