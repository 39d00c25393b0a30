"""Dates as days since 1970, from datetime columns and from text."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd

ORDERS = ("dmy", "mdy", "ymd")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: month
    for month, name in enumerate(_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_FIELD = r"(\d{1,4})(?:st|nd|rd|th)?|([a-z]{3,9})"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    rf"(?:{_FIELD})(?:[-/. ]|[.,] )(?:{_FIELD})(?:[-/. ]|[.,] )(?:{_FIELD})\.?"
    r"(?:(?:t|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?"
    r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
# 45 could be a birth in 1945 or a bond due in 2045.
_SHORT_YEARS = {year % 100: year for year in range(1950, 2030)}
_EPOCH = datetime(1970, 1, 1)
_MILLISECONDS = 86_400_000


class Days(np.ndarray):
    """Days since 1970 in UTC, as float64. As the levels of a factor they are dates again."""

    zone: tzinfo | None = None

    def __array_finalize__(self, source: Any) -> None:
        self.zone = getattr(source, "zone", None)

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Return whatever is computed from dates as plain numbers."""
        return result[()] if return_scalar else np.asarray(result)

    def dates(self) -> "Days":
        """Return the day on which each moment falls in its own time zone."""
        local = np.round(self * _MILLISECONDS)
        if self.zone is not None:
            moments = pd.to_datetime(local, unit="ms", utc=True).tz_convert(self.zone)
            local = np.round(as_days(moments.tz_localize(None)) * _MILLISECONDS)
        return np.floor(local / _MILLISECONDS).view(Days)

    def on_clock(self, text: str) -> float:
        """Return the moment that `text` names, in these days' zone unless it has its own."""
        moment = read_dates([text])
        return float(as_days(moment if moment.tz else moment.tz_localize(self.zone))[0])

    def label(self, day: float) -> str:
        """Write a day as a local date, with its time unless that is midnight."""
        moment = _EPOCH + timedelta(milliseconds=round(day * _MILLISECONDS))
        local = moment.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else moment
        return str(local.date() if local.time() == _EPOCH.time() else local)


def as_days(values: Any) -> Days:
    """Convert datetimes, dates or periods to days. A period counts from its start."""
    index = pd.Index(values)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif not isinstance(index, pd.DatetimeIndex):
        is_zoned = any(getattr(value, "tzinfo", None) for value in index)
        index = pd.to_datetime(index, utc=is_zoned)
    moments = index.tz_convert(None) if index.tz else index
    # In one unit, so that a date gives the same number however it was stored.
    since = moments.to_numpy().astype("datetime64[us]") - np.datetime64(_EPOCH)
    days = (since / np.timedelta64(1, "D")).view(Days)
    days.zone = index.tz
    return days


def _readings(text: str) -> dict[str, datetime]:
    """Return the moment that `text` names in each order of day, month and year that gives one."""
    match = _DATE.fullmatch(text.strip().lower().replace("\u202f", " ").replace("\u00a0", " "))
    if not match:
        return {}
    fields = [match[k] or match[k + 1] for k in (1, 3, 5)]
    is_iso = len(fields[0]) == 4 and fields[0].isdecimal()
    if text.count(".") == 2 and " " not in text and len(text) < 8:  # a version, such as 1.13.10
        return {}
    readings = {}
    for order in ORDERS:
        day, month, year = (fields[order.index(part)] for part in "dmy")
        if order == "ymd" and month in _MONTHS and not is_iso:  # 15-Jan-24 is a spreadsheet's
            continue
        try:
            full_year = {2: _SHORT_YEARS.get(int(year), 0), 4: int(year)}.get(len(year), 0)
            start = datetime(full_year, _MONTHS.get(month) or int(month), int(day))
            readings[order] = _at_time(start, *match.groups()[6:])
        except (ValueError, OverflowError):
            continue
    if readings and (is_iso or any(field in _MONTHS for field in fields)):
        return dict.fromkeys(ORDERS, next(iter(readings.values())))  # plain, whatever the order
    return readings


def _at_time(day: datetime, hour: str, minute: str, second: str, half: str, zone: str) -> datetime:
    """Add a time of day, from its matched fields, to a date. `half` is "am" or "pm", if given."""
    if not hour:
        return day
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    moment = day.replace(hour=hours, minute=int(minute))
    moment += timedelta(seconds=float((second or "0").replace(",", ".")))
    if not zone:
        return moment
    return datetime.fromisoformat(moment.isoformat() + (zone if zone[0] in "+-" else "+00:00"))


def is_date(text: Any) -> bool:
    return isinstance(text, str) and bool(_readings(text))


def fits_one_order(text: str) -> bool:
    """Return whether `text` is a date such as 17/01/2023, whose day and month cannot be swapped."""
    readings = _readings(text)
    return ("dmy" in readings) != ("mdy" in readings)


def read_dates(texts: Sequence[str], order: str | None = None) -> pd.DatetimeIndex:
    """Read dates in the one order that suits them all, or raise a ValueError that says why not."""
    found, orders = [], [order] if order else list(ORDERS)
    for text in texts:
        found.append(_readings(text))
        if not found[-1]:
            raise ValueError(
                f"{text!r} is not a date with a day, a month and a clear year, such as 2024-01-31"
            )
        orders = [one for one in orders if one in found[-1]]
        if not orders:
            raise ValueError(f"{text!r} has its day and month in another order than the rest")
    for text, readings in zip(texts, found, strict=True):
        meanings = sorted({str(readings[one].date()) for one in orders})
        if len(meanings) > 1:
            raise ValueError(
                f"the order of day and month is ambiguous: {text!r} could be "
                f"{' or '.join(meanings)}"
            )
    moments = [readings[orders[0]] for readings in found]
    offsets = {moment.utcoffset() for moment in moments}
    if len(offsets) > 1 and None in offsets:
        raise ValueError("only some of the times have a time zone")
    return pd.to_datetime(moments, utc=len(offsets) > 1)
