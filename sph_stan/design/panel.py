"""Each row's series, and its place in time within that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.design.time_grid import TimeGrid, as_dates, find_time_grid
from sph_stan.errors import InputError, listing
from sph_stan.tables.factor_labels import Level


@dataclass(frozen=True)
class Panel:
    """The series that each row belongs to, and its time as the data give it."""

    keys: tuple[tuple[Level, ...], ...]  # of the series: a label from each column that names them
    series: np.ndarray  # (n,) their codes, or -1 where one is missing
    stamps: np.ndarray  # (n,) numbers, or NaN where one is missing
    clock: str  # what those are: "numbers", "dates" in seconds, or "order" among the series' rows
    ends: np.ndarray  # by series, its rows in the whole table
    known_grid: TimeGrid | None = None  # without one, the grid is found from these rows

    def __getitem__(self, rows: Any) -> "Panel":
        return replace(self, series=self.series[rows], stamps=self.stamps[rows])

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(":".join(map(str, key)) for key in self.keys)

    @property
    def missing(self) -> np.ndarray:
        return (self.series < 0) | np.isnan(self.stamps)

    @cached_property
    def grid(self) -> TimeGrid:
        placed = ~self.missing
        return self.known_grid or find_time_grid(
            self.series[placed], self.stamps[placed], self.clock
        )

    def settled(self) -> "Panel":
        """Keep the present grid, whichever rows are dropped later."""
        return replace(self, known_grid=self.grid)

    def written(self, stamps: np.ndarray) -> list[str]:
        """Spell some stamps for a message."""
        if self.clock == "dates":
            return as_dates(stamps).astype(str).tolist()
        return [f"{stamp:.12g}" for stamp in stamps]

    @cached_property
    def times(self) -> np.ndarray:
        """Each row's time in whole steps, so that neighbours in time differ by one."""
        times = self.grid.times(self.series, self.stamps)
        if np.isnan(times).any():
            ranked = np.lexsort((self.stamps, self.series))
            first = self.written(self.stamps[ranked[np.isnan(times[ranked])]])[0]
            raise InputError(
                f"time is not on an even grid, as at {first}, so lags cannot be counted. Give "
                "whole numbers, such as those of the visits, or dates."
            )
        return times.astype(np.int64)

    @property
    def gaps(self) -> int:
        """The number of times that a series skips one or more periods."""
        ranked = np.lexsort((self.times, self.series))
        return int(np.sum((np.diff(self.series[ranked]) == 0) & (np.diff(self.times[ranked]) > 1)))

    @property
    def last_rows(self) -> np.ndarray:
        """By series, the place of its latest row, or -1 if it has none."""
        last, ranked = np.full(len(self.keys), -1), np.argsort(self.stamps, kind="stable")
        ranked = ranked[~self.missing[ranked]][::-1]
        codes, first = np.unique(self.series[ranked], return_index=True)
        last[codes] = ranked[first]
        return last

    def require_one_row_a_time(self, index: pd.Index) -> None:
        twins = pd.MultiIndex.from_arrays([self.series, self.times]).duplicated(keep=False)
        if twins.any():
            raise InputError(
                f"Row {listing(index[twins].tolist())} shares its time with another of its "
                "series. Each series takes one row a time: name the units with series=, and check "
                "time= or the index for repeats."
            )

    def steps_ahead(self, codes: np.ndarray, new: "Panel", follows: bool) -> np.ndarray:
        """Count the steps to new rows from the last rows of their series, which have these `codes`.

        It is NaN for a row that has no place in time. `follows` puts rows that have only an order
        directly after their series.
        """
        last = np.append(self.last_rows, -1)[np.where(codes < len(self.keys), codes, -1)]
        known, stamps = ~new.missing & (last >= 0), new.stamps
        if new.clock == "order":
            if self.clock != "order":
                return np.where(known & follows, 1 + stamps, np.nan)
            known, stamps = known & follows, stamps + self.ends[codes * known]
        elif new.clock != self.clock:
            return np.full(codes.size, np.nan)
        steps = np.where(known, self.grid.steps_between(self.stamps[last], stamps), np.nan)
        if (off := known & np.isnan(steps) & (stamps > self.stamps[last])).any():
            raise InputError(
                f"The time {new.written(new.stamps[off])[0]} of the new rows is not on the grid of "
                f"those in the fit, whose step is {self.grid.distance()}. Correct it, or predict "
                "with " + option("forecast", False) + " for the line alone."
            )
        return steps
