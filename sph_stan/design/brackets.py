"""Read the bounds in a response's cells, and question brackets that look misread."""

from contextlib import suppress

import numpy as np
import pandas as pd

from sph_stan.errors import InputError, listing, warn
from sph_stan.tables.censored_cells import written_ends
from sph_stan.tables.text_columns import amounts_from_text

Ends = tuple[np.ndarray, np.ndarray]  # by row, the lower and the upper bound, or NaN if open
_ROWS_A_BRACKET = 5  # With fewer, each row may well have an interval of its own.
_WIDEST_GAP = 0.1  # of a bracket's width


def _numbers(texts: list[str]) -> np.ndarray | None:
    with suppress(ValueError):
        if amounts := amounts_from_text(pd.Categorical(texts)):
            return amounts[0]
    return None


def bounds_in_cells(series: pd.Series) -> Ends | None:
    """Return the bounds of a column of text, if some of its cells give bounds."""
    if series.dtype.kind in "biufmM":
        return None
    try:
        codes, found = pd.factorize(series)
    except TypeError:  # whatever else it holds is named when it is read
        return None
    if not (texts := written_ends(cells := list(map(str, found)))):
        return None
    if (numbers := _numbers(texts)) is None:
        _refuse_strays(cells)
        return None
    lower, upper = np.split(numbers, 2)
    if _ROWS_A_BRACKET * len(cells) <= len(series):
        _question(cells, lower, upper)
    return np.append(lower, np.nan)[codes], np.append(upper, np.nan)[codes]


def _refuse_strays(cells: list[str]) -> None:
    """Name the cells that cannot be read, if any other gives bounds that can."""
    ends = {cell: written_ends([cell]) for cell in cells}
    filled = [cell for cell in cells if cell.strip()]
    strays = [cell for cell in filled if _numbers([*(ends[cell] or [cell]), ""]) is None]
    if strays and any(ends[cell] for cell in set(cells) - set(strays)):
        raise InputError(
            f"The response has censored cells, but {listing(strays, 3)} cannot be read. Write each "
            "like 4, <4, 4-6 or 6+, with any unit at both ends, or leave it blank if it is missing."
        )


def _question(cells: list[str], lower: np.ndarray, upper: np.ndarray) -> None:
    """Warn unless the brackets that many rows share follow one another."""
    order = np.flatnonzero(lower < upper)
    order = order[np.argsort(lower[order])]
    gaps, widths = lower[order[1:]] - upper[order[:-1]], (upper - lower)[order[:-1]]
    for odd, what in (
        (gaps < 0, "overlap. If a bound is cut short, as in 4-6,000, write it in full"),
        (
            gaps > _WIDEST_GAP * widths,
            "leave a gap. If values were rounded into them, widen them to meet",
        ),
    ):
        if odd.any():
            first, second = (cells[j] for j in order[odd.argmax() :][:2])
            return warn(f"The response's brackets {first!r} and {second!r} {what}.")
    negative = np.flatnonzero((lower == upper) & (lower < 0))
    if negative.size and order.size and lower[order[0]] >= 0:
        warn(
            f"Among brackets, {cells[negative[0]]!r} is read as the number {lower[negative[0]]:g}. "
            "If it is open at one end, write it like <4 or 20+."
        )
