"""Consecutive months or quarters, from dates in any spelling that a spreadsheet leaves.

No spelling is guessed. Every reading of the dates is tried, and the one is kept in which they
follow each other by one month or by three.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta

import pandas as pd

from sph_stan.errors import InputError

_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {name: month for month, name in enumerate(_MONTH_NAMES.split(), 1)}
_TIME = re.compile(r"[ T]\d{1,2}:\d\d.*")
_SPREADSHEET_DAY_ZERO = date(1899, 12, 30)
_FIRST_SHORT_YEAR = 1950  # 59 is 1959, where strptime says 2059
_ORDERS = ("mdy", "dmy", "ymd", "ydm", "my", "ym", "yq", "qy")


def read_periods(dates: Sequence[str], place: Callable[[int], str]) -> pd.PeriodIndex:
    """Read dates as consecutive months or quarters. `place` names a row in messages."""
    readings, furthest = set(), 0
    for order in _ORDERS:
        months = [_month(text, order) for text in dates]
        if months[0] is None:
            continue
        for step in (1, 3):
            expected = range(months[0], months[0] + step * len(months), step)
            wrong = [k for k, month in enumerate(months) if month != expected[k]]
            if wrong:
                furthest = max(furthest, wrong[0])
            else:
                readings.add((months[0], step))
    if len(readings) > 1:
        raise InputError(
            f"{place(0)}: there are too few dates to tell what {dates[0]!r} means. "
            "Use a longer file, with four-digit years."
        )
    if not readings:
        wanted = f"the month or quarter after {dates[furthest - 1]!r}" if furthest else "a date"
        raise InputError(
            f"{place(furthest)}: {dates[furthest]!r} is not {wanted}. The rows must run from the "
            "oldest period to the newest, with none left out."
        )
    first, step = readings.pop()
    start = pd.Period(year=first // 12, month=first % 12 + 1, freq="M")
    start = start.asfreq("Q") if step == 3 else start
    return pd.period_range(start, periods=len(dates), name="date")


def _month(text: str, order: str) -> int | None:
    """Return the months since the year 0, if `text` is a date with its fields in that order."""
    text = _TIME.sub("", text).casefold()
    if re.fullmatch(r"\d{5}([.,]0*)?", text):
        day = _SPREADSHEET_DAY_ZERO + timedelta(int(text[:5]))
        # Counted from 1904, as old Macs do, the first of a month would not be one.
        return 12 * day.year + day.month - 1 if day.day == 1 else None
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    words = [word for word in re.findall(r"\d+|[^\W\d]+", text) if word not in ("q", "m")]
    if len(words) != len(order) or ("q" in order) != ("q" in text):
        return None
    fields = dict(zip(order, words, strict=True))
    if not fields["y"].isdecimal() or len(fields["y"]) not in (2, 4):
        return None
    value = {k: int(w) if w.isdecimal() else _MONTHS.get(w[:3], 0) for k, w in fields.items()}
    year, month = value["y"], 3 * value["q"] if "q" in order else value["m"]
    if year < 100:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    return 12 * year + month - 1 if 1 <= month <= 12 and 1 <= value.get("d", 1) <= 31 else None
