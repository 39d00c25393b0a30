"""Which rows' responses are censored, from `censored=` or from the response's own cells."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import InputError, listing
from sph_stan.tables.censored_cells import SIDES, split_marks
from sph_stan.tables.columns import Table
from sph_stan.tables.frames import as_series, check_aligned
from sph_stan.tables.text_columns import amounts_from_text


def given_sides(table: Table, censored: Any) -> np.ndarray:
    """With NaN where one is missing."""
    if isinstance(censored, str):
        series = table.series(censored)
    else:
        series = as_series(censored, "censored")
        check_aligned(censored, len(series), table.index, "censored")
    codes, found = pd.factorize(series)
    words = [value.strip().lower() if isinstance(value, str) else value for value in found.tolist()]
    if strays := [word for word in words if not (isinstance(word, str) and word in SIDES)]:
        raise InputError(
            f"censored must hold 'left', 'right' or 'none' for each row; got {listing(strays, 3)}. "
            "Numbers and truth values are refused, as they may mark either the censored rows or "
            "the others."
        )
    return np.array([*map(SIDES.get, words), np.nan], dtype=float)[codes]


def unmarked(series: pd.Series) -> tuple[np.ndarray, np.ndarray] | None:
    """The numbers and sides of a column of text that has censored cells among its numbers."""
    if series.dtype.kind in "biufmM":
        return None
    with suppress(TypeError, ValueError):  # whatever else it holds is named when it is read
        codes, found = pd.factorize(series)
        bare, sides = split_marks(map(str, found))
        if any(sides) and (amounts := amounts_from_text(pd.Categorical(bare))):
            return np.append(amounts[0], np.nan)[codes], np.append(sides, 0)[codes]
    return None


def without_marks(
    table: Table, names: Sequence[str]
) -> tuple[Table, str | None, np.ndarray | None]:
    """The table with numbers in the one of the response's columns that has censored cells."""
    found = {name: unmarked(table.frame.iloc[:, table.position(name)]) for name in names}
    marked = {name: both for name, both in found.items() if both}
    if len(marked) > 1:
        raise InputError(f"The response uses {listing(list(marked))}, each with censored cells.")
    for name, (numbers, sides) in marked.items():
        frame = table.frame.copy(deep=False)
        frame.isetitem(table.position(name), numbers)
        return Table(frame), name, sides
    return table, None, None


def direction(response: np.ndarray, raised: np.ndarray, what: str, name: str) -> np.ndarray:
    """By row, 1 if the response rises with its censored column and -1 if it falls."""
    slope = np.sign(raised - response)
    if not (np.abs(slope) == 1).all():
        raise InputError(
            f"{name!r} has censored cells, but the response {what!r} does not rise or fall with it "
            "there. Compute the response as a column, and say which rows are censored."
        )
    return slope
