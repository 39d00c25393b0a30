"""What the readers of both kinds of workbook share: tabs, and merged cells."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

Rows = list[list[str]]


class Tab(NamedTuple):
    """One tab of a workbook, whose cells are read only on request."""

    name: str
    is_visible: bool
    read: Callable[[], Rows] | None  # None for a chart


def fill_merged(rows: Rows, merged: Iterable[tuple[range, int]]) -> Rows:
    """Copy each merged cell down its rows, in its first column, both counted from 0.

    A row with nothing of its own stays blank: it is the lower half of a tall title, header or
    record. And across columns, a copy would turn a title into a header.
    """
    has_own = [any(row) for row in rows]
    for span, column in merged:
        if span.start >= len(rows) or column >= len(rows[span.start]):
            continue
        for place in range(span.start + 1, min(span.stop, len(rows))):
            if has_own[place]:
                row = rows[place]
                row += [""] * (column + 1 - len(row))
                row[column] = row[column] or rows[span.start][column]
    return rows
