"""Dates that a spreadsheet half converted.

Given 1/2/2023 and 17/2/2023 in the order that it does not expect, Excel stores the first as a date
with day and month swapped, and leaves the second as text.
"""

import datetime
from collections.abc import Iterable

from sph_stan.tables.dates import fits_one_order
from sph_stan.tables.notes import Note


def swapped_dates(what: str, dates: Iterable[datetime.date], texts: Iterable[str]) -> Note | None:
    """Return a note if a column's mix of dates and text suggests swapped days and months.

    Nothing says for sure which dates were swapped, so none is mended.
    """
    left = next(filter(fits_one_order, texts), None)
    days = list(dates) if left else []
    swappable = next((day for day in days if day.day <= 12 and day.day != day.month), None)
    if swappable is None:
        return None
    return Note(
        f"{what} mixes date cells, such as {swappable:%Y-%m-%d}, with dates as text, such as "
        f"{left!r}. A spreadsheet that expects the other order does that, and swaps day and month "
        "in the cells that it converts. Import the dates again as text, or write them all as "
        "2024-01-31.",
        is_fatal=all(day.day <= 12 for day in days),
    )
