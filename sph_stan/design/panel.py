"""Each row's series, and its place in time within that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.ticks import ticks_of
from sph_stan.errors import InputError, listing

_OFF_GRID = 0.1  # of a step


@dataclass(frozen=True)
class Panel:
    labels: tuple[str, ...]  # of the series
    series: np.ndarray  # (n,) their codes, or -1 where one is missing
    stamps: np.ndarray  # (n,) numbers, or NaN where one is missing
    clock: str  # what those are: "numbers", "dates" in seconds, or "order" among the series' rows
    ends: np.ndarray  # by series, its rows in the whole table

    def __getitem__(self, rows: Any) -> "Panel":
        return replace(self, series=self.series[rows], stamps=self.stamps[rows])

    @property
    def missing(self) -> np.ndarray:
        return (self.series < 0) | np.isnan(self.stamps)

    def _ticks(self, more: np.ndarray) -> np.ndarray:
        """Of its own stamps and then of `more`. Dates may count in months or working days."""
        stamps = np.append(self.stamps, more)
        if self.clock != "dates":
            return stamps
        distinct, places = np.unique(stamps, return_inverse=True)
        return np.asarray(ticks_of(pd.to_datetime(distinct, unit="s")), dtype=float)[places]

    def steps(self, series: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        """Of its own rows and then of these, the steps from their series' first row of its own.

        A step is the longest that divides all the distances within a series.
        """
        ticks, n = self._ticks(stamps), self.series.size
        first = np.full(len(self.labels), np.inf)
        np.minimum.at(first, self.series, ticks[:n])
        since = ticks - first[np.append(self.series, series)]
        own = since[:n]
        if self.clock == "order" or not own.any():
            return since
        if (own == own.round()).all():
            return since / np.gcd.reduce(own.astype(np.int64))
        rises = np.diff(own[np.lexsort((own, self.series))])
        step = np.median(rises[(rises > 0) & (rises < 1.5 * rises[rises > 0].min())])
        return since * np.round(own.max() / step) / own.max()

    @cached_property
    def times(self) -> np.ndarray:
        """Whole steps. Neighbours in time differ by one."""
        steps = self.steps(np.empty(0, dtype=int), np.empty(0))
        if np.abs(steps - steps.round()).max() > _OFF_GRID:
            raise InputError(
                "time is not on an even grid, so lags cannot be counted. Give whole numbers, such "
                "as those of the visits, or dates."
            )
        return steps.round().astype(np.int64)

    @property
    def gaps(self) -> int:
        ranked = np.lexsort((self.times, self.series))
        return int(np.sum((np.diff(self.series[ranked]) == 0) & (np.diff(self.times[ranked]) > 1)))

    def require_one_row_a_time(self, index: pd.Index) -> None:
        twins = pd.MultiIndex.from_arrays([self.series, self.times]).duplicated(keep=False)
        if twins.any():
            raise InputError(
                f"Row {listing(index[twins].tolist())} shares its time with another of its "
                "series. Each series takes one row a time: name the units with series=, and check "
                "time= or the index for repeats."
            )

    def steps_ahead(self, codes: np.ndarray, new: "Panel", follows: bool) -> np.ndarray:
        """Of new rows, whose series have these `codes` here, their times. NaN if they have none.

        `follows` puts rows that have only an order directly after their series.
        """
        known = ~new.missing & np.isin(codes, self.series)
        times, stamps = np.full(codes.size, np.nan), new.stamps
        if new.clock == "order":
            last = np.full(len(self.labels), -np.inf)
            np.maximum.at(last, self.series, self.times)
            if self.clock != "order":
                return np.where(known & follows, last[codes * known] + 1 + stamps, np.nan)
            known, stamps = known & follows, stamps + self.ends[codes * known]
        elif new.clock != self.clock:
            return times
        both = self.steps(codes[known], stamps[known])
        ahead, n = both[self.series.size :], self.series.size
        if (both[:n].round() != self.times).any() or (abs(ahead - ahead.round()) > _OFF_GRID).any():
            raise InputError(
                "The times of the new rows are not on the grid of those in the fit. Pass "
                "forecast=False for the line alone."
            )
        times[known] = ahead.round()
        return times
