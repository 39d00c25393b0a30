"""The periods that follow each series of a fit, and the rows of new data that describe them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sph_stan.design.design import Design
from sph_stan.design.groupings import shown
from sph_stan.design.panel import Panel
from sph_stan.design.series import Series, fewest_rows
from sph_stan.errors import InputError, listing, warn

_USUAL_STEPS = 10


def default_steps(index: pd.Index | None, panel: Panel | None) -> int:
    """Return the fewest rows that new data have for any of their series, if there are any data."""
    return _USUAL_STEPS if index is None else fewest_rows(index, panel)


@dataclass(frozen=True)
class Periods:
    """The next `steps` periods of some series. Rows go series by series."""

    of: Series
    steps: int
    last: np.ndarray  # by series, its last row in the design
    skipped: np.ndarray  # by series, the later periods whose response is known all the same
    given: np.ndarray | None = None  # by row, its place in the new data

    @classmethod
    def after(cls, series: Series, steps: int) -> "Periods":
        """Return the next `steps` periods of every series that has a row in the design."""
        last = series.last_rows
        return cls(series, steps, last[last >= 0], np.zeros_like(last[last >= 0]))

    @property
    def design(self) -> Design:
        return self.of.design

    def __len__(self) -> int:
        return self.last.size * self.steps

    def only(self, series: np.ndarray | slice) -> "Periods":
        """Return the periods of only some of the series."""
        given = None if self.given is None else self.given.reshape(-1, self.steps)[series].ravel()
        return replace(self, last=self.last[series], skipped=self.skipped[series], given=given)

    @property
    def codes(self) -> np.ndarray:
        """The fit's code for each series."""
        return self.of.codes[self.last]

    @property
    def ahead(self) -> np.ndarray:
        """How far each period lies beyond its series' last row in the design, as (series, step)."""
        return self.skipped[:, None] + np.arange(1, self.steps + 1)

    @property
    def places(self) -> np.ndarray:
        """Each row's series, and its time as the fit counts it, as (row, 2)."""
        times = self.of.times[self.last, None] + self.ahead
        return np.column_stack([self.codes.repeat(self.steps), times.ravel()])

    @property
    def series(self) -> list:
        """The label of each series."""
        return [shown(self.of.keys[code]) for code in self.codes]

    @property
    def times(self) -> pd.Index:
        """Each row's period, as the data write it, or else as its place from 0 in its series."""
        if (timed := self.of.timed) is None:
            return pd.Index((self.design.positions[self.last, None] + self.ahead).ravel())
        pairs = list(zip(timed.stamps[self.last], self.skipped, strict=True))
        steps = np.arange(1, self.steps + 1)
        found = {pair: timed.grid.after(pair[0], pair[1] + steps) for pair in set(pairs)}
        first, *others = (found[pair] for pair in pairs)
        return first.append(others)

    def labels(self, series_name: str | None, time_name: str | None) -> pd.Index:
        """Return the index of a forecast. Without `time_name`, it continues the data's own."""
        times, index = self.times, self.design.index
        if time_name is None and isinstance(times, pd.DatetimeIndex):
            times = _like(index, times)
        times = times.rename(time_name or self.of.time_name)
        if not self.of.are_named:
            return times
        series = pd.Index(self.series).repeat(self.steps)
        names = [series_name or "series", times.name or "time"]
        return pd.MultiIndex.from_arrays([series, times], names=names)

    def matched(self, index: pd.Index, panel: Panel | None) -> "Periods":
        """Find these periods among new rows, by their times if they have any, or else in order.

        `index` labels those rows, and `panel` has their series and times if the fit is a panel.
        Series that they lack are left out.
        """
        codes, steps = self.of.steps_ahead(index, panel, self.codes)
        periods = self.only(np.isin(self.codes, codes))
        if steps is None:
            return periods._in_order(codes)
        known = ~np.isnan(steps)
        found = pd.MultiIndex.from_arrays([codes[known], steps[known].astype(np.int64)])
        if found.has_duplicates:
            twins = listing(index[known][found.duplicated(keep=False)].tolist())
            raise InputError(f"Rows {twins} of the new data are for the same period.")
        wanted = periods.codes.repeat(self.steps), periods.ahead.ravel()
        given = found.get_indexer(pd.MultiIndex.from_arrays(wanted))
        if (given < 0).any():
            absent = periods.labels(None, None)[given < 0].tolist()
            raise InputError(
                f"The new data have no row for {listing([*map(_in_words, absent)], 3)}. A forecast "
                f"needs each of the {self.steps} periods that follow a series' last row. For other "
                "periods, use predict()."
            )
        return replace(periods, given=np.flatnonzero(known)[given])

    def _in_order(self, codes: np.ndarray) -> "Periods":
        """Match new rows to the periods by their order within each series."""
        counts = np.bincount(codes, minlength=1)[self.codes]
        if not counts.size or (counts != self.steps).any():
            count = counts[counts != self.steps][0] if counts.size else 0
            raise InputError(
                f"The new data have {count} rows{' of a series' * (counts.size > 1)}, and nothing "
                f"that places them in time, so they must be exactly the next {self.steps} periods."
            )
        if (self.of.unused_after(self.last) > self.skipped).any():
            warn(
                "The fit could not use the last rows of its data, so the new rows are taken to "
                "follow the last row that it did use. If they come later, give them their times."
            )
        return replace(self, given=np.argsort(codes, kind="stable"))


def _like(index: pd.Index, dates: pd.DatetimeIndex) -> pd.Index:
    """Give dates the kind and the time zone of the data's own labels."""
    if isinstance(index, pd.PeriodIndex):
        return dates.to_period(index.freq)
    if not isinstance(index, pd.DatetimeIndex):
        return dates
    if index.tz is not None and (index == index.normalize()).all():
        dates = dates.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
    elif index.tz is not None:
        dates = dates.tz_localize("UTC").tz_convert(index.tz)
    return dates.as_unit(index.unit)


def _in_words(label: object) -> str:
    """Spell a forecast's row label for a message."""
    *series, time = label if isinstance(label, tuple) else (label,)
    return " at ".join([*map(str, series), str(time).removesuffix(" 00:00:00")])
