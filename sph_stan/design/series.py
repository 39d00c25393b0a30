"""The rows of a design as series in time: one by its labels or its order, or those of a panel."""

from functools import cached_property

import numpy as np
import pandas as pd

from sph_stan.advice import refit
from sph_stan.design.design import Design, Rows
from sph_stan.design.groupings import Key, match_levels
from sph_stan.design.panel import Panel
from sph_stan.design.time_grid import TimeGrid
from sph_stan.design.timeline import Timeline, later_times, steps_by_label, timed_by_index
from sph_stan.errors import InputError, listing
from sph_stan.numerics.stationary import LONGEST_GAP

LONGEST_FORECAST = 100_000  # steps
_UNNAMED: tuple[Key, ...] = (("",),)


class Series:
    """One series, whose rows are placed in time by their labels, or else by their order."""

    def __init__(self, design: Design, line: Timeline) -> None:
        self.design, self.line, self.keys = design, line, _UNNAMED
        self.codes = np.zeros(design.y.size, dtype=np.int64)  # of each row's series
        self.time_name = design.index.name  # which a forecast's index has unless it is given one

    @property
    def _clock(self) -> Timeline | Panel:
        return self.line

    @property
    def times(self) -> np.ndarray:
        """Each row's time in whole steps."""
        return self._clock.times

    @property
    def are_named(self) -> bool:
        return self.keys != _UNNAMED

    @property
    def last_rows(self) -> np.ndarray:
        """By series, the place of its latest row, or -1 if it has none."""
        return np.array([self.design.y.size - 1])

    @property
    def described(self) -> str:
        """What the printed fit says of them, after the order of the autoregression."""
        return f" with {self._clock.gaps} gap(s)" * bool(self._clock.gaps)

    @cached_property
    def timed(self) -> Panel | None:
        """The rows' times as the data write them, if they do."""
        return timed_by_index(self.design.index, self.design.positions)

    @property
    def step(self) -> TimeGrid:
        """A step of time. Labels that only count the rows say no more than their order does."""
        says_more = self.timed and self.timed.grid != TimeGrid("number", 1.0)
        return self.timed.grid if self.timed and says_more else TimeGrid("row", 1.0)

    def unused_after(self, last: np.ndarray) -> np.ndarray:
        """Count the rows without times that follow these last rows in the user's table."""
        return self.design.table_rows - 1 - self.design.positions[last]

    def shows_place_of(self, rows: Rows) -> bool:
        """Return whether new rows show if they follow the sample."""
        return later_times(self.design, self.line, rows.index) is not None

    def runs_of(self, count: int) -> np.ndarray:
        """Return a series for each of so many new rows, whose errors start afresh."""
        return np.zeros(count, dtype=np.int64)

    def places_ahead(self, rows: Rows, follows: bool) -> np.ndarray | None:
        """Return (row, 2): the series and time of each row to forecast, and else -1, or None.

        `follows` puts rows that have no times directly after the sample.
        """
        line, times = self.line, later_times(self.design, self.line, rows.index)
        if times is None and follows:
            times = line.end + np.arange(len(rows.x))
        if times is None or (not follows and times.min() - line.end > LONGEST_GAP):
            return None
        if times.size and times.max() - line.times[-1] > LONGEST_FORECAST:
            raise InputError(
                f"A forecast can reach {LONGEST_FORECAST:,} periods.", refit(forecast=False)
            )
        return np.column_stack([np.zeros_like(times), times])

    def steps_ahead(
        self, index: pd.Index, new: Panel | None, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return new rows' series, and their steps beyond its last row if they show them.

        `known` has the codes of the series that can be forecast.
        """
        steps = steps_by_label(self.design, index)
        # Numbers that do not continue the sample's may be mere row numbers, but dates are not.
        timed = steps is not None and ((steps > 0).all() or index.dtype.kind not in "iuf")
        return np.zeros(len(index), dtype=np.int64), steps if timed else None


class PanelSeries(Series):
    """The series of a call that gave `series` or `time`."""

    def __init__(self, design: Design, line: Timeline, panel: Panel) -> None:
        super().__init__(design, line)
        self.panel = self.timed = panel
        self.keys, self.codes, self.time_name = panel.keys, panel.series, None

    @property
    def _clock(self) -> Panel:
        return self.panel

    @property
    def last_rows(self) -> np.ndarray:
        return self.panel.last_rows

    @property
    def described(self) -> str:
        return f" in {np.unique(self.codes).size:,} series{super().described}"

    @property
    def step(self) -> TimeGrid:
        return self.panel.grid

    def unused_after(self, last: np.ndarray) -> np.ndarray:
        own = self.panel
        return (own.ends[self.codes[last]] - 1 - own.stamps[last]) * (own.clock == "order")

    def shows_place_of(self, rows: Rows) -> bool:
        return rows.panel is not None and rows.panel.clock != "order"

    def runs_of(self, count: int) -> np.ndarray:
        return np.arange(count)

    def _codes_of(self, new: Panel) -> np.ndarray:
        """Return the fit's code for each new row's series. A new one is past the last."""
        found, known = ([(label,) for label in each.labels] for each in (new, self.panel))
        return np.append(match_levels("series", found, known), -1)[new.series]

    def places_ahead(self, rows: Rows, follows: bool) -> np.ndarray | None:
        if rows.panel is None:
            if follows:
                raise InputError("A forecast needs the column that names each new row's series.")
            return None
        codes = self._codes_of(rows.panel)
        later = (steps := self.panel.steps_ahead(codes, rows.panel, follows)) > 0
        times = self.times[self.last_rows[codes * later]] + steps
        places = np.where(later[:, None], np.column_stack([codes, times]), -1).astype(np.int64)
        return places if later.any() else None

    def steps_ahead(
        self, index: pd.Index, new: Panel | None, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if new is None:
            if known.size > 1:
                raise InputError(
                    "The new data need the column that names each row's series, and the fit must "
                    "have been given that column by its name."
                )
            return known.repeat(len(index)), None
        own, codes = self.panel, self._codes_of(new)
        if (unknown := ~np.isin(codes, known)).any():
            raise InputError(
                f"Row {listing(index[unknown].tolist())} of the new data is of a series that the "
                "fit has not seen, and so has no past to go on from. Use predict() for it."
            )
        timed = own.clock != "order" and new.clock != "order"
        if timed and new.clock != own.clock:
            raise InputError(f"The fit's times are {own.clock}, but the new ones are {new.clock}.")
        return codes, own.steps_ahead(codes, new, False) if timed else None


def series_of(design: Design, line: Timeline) -> Series:
    return PanelSeries(design, line, design.panel) if design.panel else Series(design, line)


def fewest_rows(index: pd.Index, panel: Panel | None) -> int:
    """Return the fewest rows that new data have for any of their series."""
    codes = np.zeros(len(index), dtype=int) if panel is None else panel.series[panel.series >= 0]
    return int(np.unique(codes, return_counts=True)[1].min(initial=max(len(index), 1)))
