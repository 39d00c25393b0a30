"""Cells such as "<0.05" and ">500", which say on which side of a limit a value lies."""

import re
from collections.abc import Iterable

SIDES = {"left": -1, "none": 0, "right": 1}
_MARK = re.compile(r"\s*(?:([<\u2264])|[>\u2265])=?\s*(?=[-+\u2212$€£.,\d])")


def split_marks(cells: Iterable[str]) -> tuple[list[str], list[int]]:
    """The cells without their marks, and each one's side."""
    marks = [(cell, _MARK.match(cell)) for cell in cells]
    bare = [cell[mark.end() :] if mark else cell for cell, mark in marks]
    return bare, [0 if not mark else -1 if mark[1] else 1 for _, mark in marks]


def with_marks(numbers: Iterable[float], sides: Iterable[int]) -> list[str | None]:
    """In the one spelling that needs no word on decimal marks."""
    pairs = zip(numbers, sides, strict=True)
    return [None if v != v else f"{('', '>', '<')[side]}{float(v)!r}" for v, side in pairs]
