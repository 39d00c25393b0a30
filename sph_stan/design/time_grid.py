"""The step of time that a table's rows take, and the count of steps between any two of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.period_codes import Notation, notation_of

DAY = 86_400.0
# How far a distance may lie from a whole number of steps: for a number, and for a date.
ROUNDING, DELAY = 0.1, 1 / 3
_SPANS = {"week": 7 * DAY, "day": DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_MONTHS = {"year": 12.0, "quarter": 3.0, "month": 1.0}
# A date within half a month of the first counts for that month, whichever side it falls on.
_MONTH_SHIFTS = {"month": 0.0, "nearest month": 15 * DAY}


def as_dates(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((seconds * 1e6).round().astype("datetime64[us]"))


def _counted(count: float, unit: str) -> str:
    return f"{count:.4g} {unit}{'s' * (f'{count:.4g}' != '1')}"


def _neighbours(series: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows in order of series and time, and which continue the series before them."""
    ranked = np.lexsort((stamps, series))
    return ranked, np.diff(series[ranked]) == 0


@dataclass(frozen=True)
class TimeGrid:
    """A step of time, by which to count between stamps: numbers, or dates in seconds."""

    unit: str  # "row", "number", "second", "working day", "month" or "nearest month"
    step: float  # in that unit
    notation: Notation | None = None  # if the stamps are numbers that stand for dates

    @property
    def tolerance(self) -> float:
        """How far a distance may lie from a whole number of steps."""
        return DELAY if self.unit == "second" else ROUNDING

    def reads(self, clock: str) -> bool:
        """Return whether its stamps are of that kind: "order", "numbers" or "dates"."""
        own = "numbers" if self.notation or self.unit == "number" else "dates"
        return clock == ("order" if self.unit == "row" else own)

    def ticks(self, stamps: np.ndarray) -> np.ndarray:
        """Convert stamps to the unit, with NaN for one that has no place on this calendar."""
        if self.unit in ("row", "number"):
            return stamps
        seconds = self.notation.seconds(stamps) if self.notation else stamps
        if self.unit == "second":
            return seconds
        shifted = np.nan_to_num(seconds) + _MONTH_SHIFTS.get(self.unit, 0.0)
        days = (shifted // DAY).astype("datetime64[D]")
        if self.unit == "working day":
            ticks = np.where(np.is_busday(days), np.busday_count("1970-01-01", days), np.nan)
        else:
            ticks = days.astype("datetime64[M]").astype(float)
        return np.where(np.isnan(seconds), np.nan, ticks)

    def steps_between(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Return whole numbers of steps, or NaN where a distance is not one."""
        steps = (self.ticks(later) - self.ticks(earlier)) / self.step
        return np.where(np.abs(steps - steps.round()) <= self.tolerance, steps.round(), np.nan)

    def times(self, series: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        """Count each row's steps from the first row of its series. NaN begins at a row off grid."""
        ranked, follows = _neighbours(series, stamps)
        rises = np.where(follows, self.steps_between(stamps[ranked][:-1], stamps[ranked][1:]), 0.0)
        since = np.append(0.0, rises.cumsum())[: ranked.size]
        starts = np.where(np.append(False, follows)[: ranked.size], 0, np.arange(ranked.size))
        times = np.empty(ranked.size)
        times[ranked] = since - since[np.maximum.accumulate(starts)]
        return times

    def after(self, stamp: float, steps: np.ndarray) -> pd.Index:
        """Return the periods so many steps after a stamp, as they would be written."""
        ahead = steps * self.step
        if self.unit in ("row", "number"):
            numbers = (stamp + ahead).round(10)
            return pd.Index(numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers)
        stamps = np.array([stamp])
        start = as_dates(self.notation.seconds(stamps) if self.notation else stamps)[0]
        if self.unit == "second":
            dates = start + pd.to_timedelta(ahead, unit="s")
        else:
            month = pd.offsets.MonthEnd if start.is_month_end else lambda n: pd.DateOffset(months=n)
            offset = pd.offsets.BDay if self.unit == "working day" else month
            dates = pd.DatetimeIndex([start + offset(int(count)) for count in ahead])
        return pd.Index(self.notation.numbers(dates)) if self.notation else dates

    def distance(self, steps: float = 1) -> str:
        """Put a number of steps in words."""
        count = steps * self.step
        if self.unit == "number":
            return f"{count:.4g}"
        spans = _SPANS if self.unit == "second" else _MONTHS if "month" in self.unit else {}
        name = next((name for name, span in spans.items() if not count % span), self.unit)
        return _counted(count / spans.get(name, 1.0), name)


def _rises(series: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stamps of each two neighbours in a series that differ."""
    ranked, follows = _neighbours(series, stamps)
    earlier, later = stamps[ranked][:-1], stamps[ranked][1:]
    return earlier[follows & (later > earlier)], later[follows & (later > earlier)]


def exact_grid(grid: TimeGrid, series: np.ndarray, stamps: np.ndarray) -> TimeGrid:
    """Give `grid` the longest step that divides every distance within a series."""
    earlier, later = _rises(series, stamps)
    rises = grid.ticks(later) - grid.ticks(earlier)
    if not rises.size or not (rises > 0).all():
        return replace(grid, step=1.0)
    if grid.unit == "second":
        return replace(grid, step=int(np.gcd.reduce((rises * 1e6).round().astype(np.int64))) / 1e6)
    if (rises == rises.round()).all():
        return replace(grid, step=float(np.gcd.reduce(rises.astype(np.int64))))
    # Fractions of a year are rounded, so the shortest distances give the step only roughly.
    rough = np.mean(rises[rises < 1.5 * rises.min()])
    return replace(grid, step=float(rises.sum() / (rises / rough).round().sum()))


def _typical_span(seconds: np.ndarray) -> float:
    """Return the middle distance, as a round span of the clock if it is nearly one."""
    middle = float(np.quantile(seconds, 0.5, method="lower"))
    rounded = (span * round(middle / span) for span in _SPANS.values())
    return next((each for each in rounded if abs(each - middle) < 0.02 * middle), middle)


def find_time_grid(series: np.ndarray, stamps: np.ndarray, clock: str) -> TimeGrid:
    """Find the grid of stamps that are "numbers", "dates" or an "order" of rows.

    Of the ways to count between dates, it is the one that leaves the fewest gaps.
    """
    notation = notation_of(stamps) if clock == "numbers" else None
    if clock == "order":
        return TimeGrid("row", 1.0)
    if clock == "numbers" and not notation:
        return exact_grid(TimeGrid("number", 1.0), series, stamps)
    *by_month, by_clock, by_working_day = (
        exact_grid(TimeGrid(unit, 1.0, notation), series, stamps)
        for unit in (*_MONTH_SHIFTS, "second", "working day")
    )
    earlier, later = _rises(series, stamps)
    if not earlier.size:
        return by_clock
    typical = _typical_span(by_clock.ticks(later) - by_clock.ticks(earlier))

    rough = replace(by_clock, step=typical)

    def misfit(grid: TimeGrid) -> tuple[float, bool, float]:
        """Rank a grid by its gaps, then by whether it is approximate, and then by its steps."""
        steps = grid.steps_between(earlier, later)
        gaps = float(np.sum(steps > 1)) if (steps > 0).all() else np.inf
        return gaps, grid is rough, float(np.nansum(steps))

    # The first wins a tie, so dates count in working days only if they skip weekends.
    return min((*by_month, by_clock, rough, by_working_day), key=misfit)


def grid_to_json(grid: TimeGrid | None) -> list[Any] | None:
    return [grid.unit, grid.step, grid.notation and list(grid.notation)] if grid else None


def grid_from_json(state: list[Any] | None) -> TimeGrid | None:
    if state is None:
        return None
    unit, step, notation = state
    if unit not in (*_MONTH_SHIFTS, "row", "number", "second", "working day") or not step > 0:
        raise ValueError("the step of time is damaged")
    return TimeGrid(unit, step, notation and Notation(*notation))
