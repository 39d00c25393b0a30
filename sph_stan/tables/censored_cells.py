"""Cells such as "<0.05", "5-10" and "500+", which give bounds in the place of a value."""

import re
from collections.abc import Iterable

SIDES = {"left": -1, "none": 0, "right": 1}
_START = r"(?=[-+\u2212$€£.,\d])"
_BELOW, _ABOVE = "under|below|less than|up to|lt", "over|above|more than|at least"
_MARK = re.compile(rf"\s*(?:([<\u2264]|{_BELOW})|[>\u2265]|{_ABOVE})=?\s*{_START}", re.IGNORECASE)
_OR_MORE = re.compile(
    r"(.*[\d%€])\s*(?:\+|(?:or|and) (?:more|over|above|(less|under|below)))\s*", re.IGNORECASE
)
# The dash of 1e-5 follows a letter, and so parts nothing.
_RANGE = re.compile(
    rf"(.*?[\d%€])\s*(?:[-\u2013\u2014]|\sto\s)\s*{_START}([^-/:]*|-[^-/:]*|.*[eE]-\d+)"
)
_BRACKETS = re.compile(
    r"\s*[(\[]\s*(?:-[iI]nf|(\S+))(?:,\s+|;\s*|,(?=[^,]*$))(?:[iI]nf|(\S+?))\s*[)\]]\s*"
)


def split_bounds(cell: str) -> tuple[str | None, str | None]:
    """Return the text of a cell's lower and upper bound, or None for an open end.

    Any other cell is both of its own bounds.
    """
    if mark := _MARK.match(cell):
        return (None, cell[mark.end() :]) if mark[1] else (cell[mark.end() :], None)
    if found := _OR_MORE.fullmatch(cell):
        return (None, found[1]) if found[2] else (found[1], None)
    found = _BRACKETS.fullmatch(cell) or _RANGE.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, cell)


def written_ends(cells: Iterable[str]) -> list[str] | None:
    """Return all the lower bounds and then all the upper ones, if any cell gives bounds.

    They are read together, so that one decimal mark serves for both. An open end is blank.
    """
    pairs = [split_bounds(cell) for cell in cells]
    if all(lower == upper for lower, upper in pairs):
        return None
    return [end or "" for ends in zip(*pairs, strict=True) for end in ends]


def as_cell(lower: float, upper: float) -> str | None:
    """Write two bounds, of which NaN is open, in a spelling that needs no word on decimal marks."""
    if lower != lower:
        return None if upper != upper else f"<{upper!r}"
    return (
        f">{lower!r}"
        if upper != upper
        else repr(lower)
        if lower == upper
        else f"{lower!r} to {upper!r}"
    )
