"""Numbers and text that stand for periods of the calendar, such as 201912 and "2019Q4"."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

_YEARS = (1800, 2200)
_WEEKS, _DAYS = 53, 1231  # the highest numbers that follow a year
_TEXT = (
    re.compile(r"(?P<year>\d{4})[-/_:. ]*(?P<unit>[hqmw])(?P<place>\d\d?)", re.IGNORECASE),
    re.compile(r"(?P<unit>[hqw])(?P<place>\d\d?)[-/_:. ]+(?P<year>\d{4})", re.IGNORECASE),
    re.compile(r"(?P<year>\d{4})(?P<unit>[-/_: ])(?P<place>\d\d?)"),
    re.compile(r"(?P<unit>)(?P<place>[a-z]{3,9})[-/_:. ]*(?P<year>\d{4})", re.IGNORECASE),
    re.compile(r"(?P<year>\d{4})(?P<unit>[-/_:. ]*)(?P<place>[a-z]{3,9})", re.IGNORECASE),
)
_MONTHS = "january february march april may june july august september october november december"
_PERIODS_A_YEAR = {"h": 2, "q": 4, "w": _WEEKS}


class Notation(NamedTuple):
    """A year followed by the place of a period in it."""

    periods: int  # the highest place
    digits: int  # that the place takes
    decimal: bool  # whether it stands after the point, as in 2019.12

    @property
    def description(self) -> str:
        names = {2: "its half", 4: "a quarter", 12: "a month", _WEEKS: "an ISO week"}
        return (
            f"a year and {names[self.periods]}" if self.periods in names else "year, month and day"
        )

    def _parts(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split each number into its year and the period's place in that year."""
        whole = numbers * 10**self.digits if self.decimal else numbers
        # Single precision, as in Stata's files, leaves 2019.12 a little off.
        whole = np.where(np.abs(whole - whole.round()) < 0.02, whole.round(), np.nan)
        return np.divmod(whole, 10**self.digits)

    def first_day(self, year: int, place: int) -> date:
        """Return the first day of a period, or raise a ValueError if the year has no such one."""
        if self.periods == _DAYS:
            return date(year, *divmod(place, 100))
        if self.periods == _WEEKS:
            return date.fromisocalendar(year, place, 1)
        return date(year, (place - 1) * 12 // self.periods + 1, 1)

    def seconds(self, numbers: np.ndarray) -> np.ndarray:
        """Return when each period begins, or NaN for a number that names none."""
        distinct, places = np.unique(numbers, return_inverse=True)
        days = np.full(distinct.size, np.nan)
        for j, (year, place) in enumerate(zip(*self._parts(distinct), strict=True)):
            try:
                days[j] = (self.first_day(int(year), int(place)) - date(1970, 1, 1)).days
            except (ValueError, OverflowError):
                continue
        return days[places] * 86_400.0

    def numbers(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Write the period of each date as a number in this notation."""
        year, place = dates.year, (dates.month - 1) * self.periods // 12 + 1
        if self.periods == _DAYS:
            place = 100 * dates.month + dates.day
        elif self.periods == _WEEKS:
            year, place = dates.isocalendar()["year"], dates.isocalendar()["week"]
        whole = np.asarray(year, dtype=np.int64) * 10**self.digits + np.asarray(place, np.int64)
        return whole / 10**self.digits if self.decimal else whole


def notation_of(numbers: np.ndarray) -> Notation | None:
    """Return the notation in which every one of these numbers is a period, if there is one."""
    numbers = np.unique(numbers)
    decimal = bool(numbers.size and numbers[-1] < _YEARS[1])
    for digits, counts in ((1, (2, 4)), (2, (4, 12, _WEEKS)), (4, () if decimal else (_DAYS,))):
        year, place = Notation(0, digits, decimal)._parts(numbers)
        if numbers.size < 2 or not ((year >= _YEARS[0]) & (year < _YEARS[1])).all():
            continue
        for periods in counts:
            # Only a turn of the year shows that a year has fewer periods than usual.
            doubtful = (digits, periods) in ((1, 2), (2, 4))
            if doubtful and not (np.ptp(year) and np.unique(place).size == periods):
                continue
            found = Notation(periods, digits, decimal)
            if (
                np.ptp(place)
                and place.max() <= periods
                and np.isfinite(found.seconds(numbers)).all()
            ):
                return found
    return None


def _place(text: str) -> int:
    """Read a number, or the name of a month or its first letters. Anything else is 0."""
    named = (j for j, name in enumerate(_MONTHS.split(), 1) if name.startswith(text.lower()))
    return int(text) if text.isdecimal() else next(named, 0)


def periods_from_text(texts: Sequence[str]) -> pd.DatetimeIndex | None:
    """Return the first days of periods such as "2019Q4", "Dec 2019" and "2019-W52", or None."""
    days = []
    for text in texts:
        found = next(filter(None, (form.fullmatch(text.strip()) for form in _TEXT)), None)
        if not found:
            return None
        notation = Notation(_PERIODS_A_YEAR.get(found["unit"].lower(), 12), 2, False)
        try:
            days.append(notation.first_day(int(found["year"]), _place(found["place"])))
        except ValueError:
            return None
    return pd.DatetimeIndex(days)
