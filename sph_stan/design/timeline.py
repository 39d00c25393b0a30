"""Place rows in time, so that a missing period is a gap and its neighbours are never joined."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sph_stan.advice import Words
from sph_stan.design.design import Design
from sph_stan.design.panel import Panel
from sph_stan.design.panel_reading import stamps_of
from sph_stan.errors import InputError


@dataclass(frozen=True)
class Timeline:
    """The time of each row of a design that is one series."""

    times: np.ndarray  # (n,) whole steps; neighbours in time differ by one
    end: int  # the step after the table's last row, whether or not that row was used

    @property
    def gaps(self) -> int:
        return int(np.count_nonzero(np.diff(self.times) > 1))


def as_one_series(index: pd.Index) -> Panel | None:
    """Read labels as times, if they are periods, dates or numbers."""
    timed = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or index.dtype.kind in "iuf"
    if not timed or index.hasnans:
        return None
    stamps, clock = stamps_of(index.to_series())
    return Panel((("",),), np.zeros(len(index), np.int64), stamps, clock, np.array([len(index)]))


def timed_by_index(index: pd.Index, positions: np.ndarray) -> Panel | None:
    """Return the rows as one series, if their labels rise and most neighbours are a step apart.

    `positions` are the rows' places in the whole table.
    """
    found = as_one_series(index)
    if found is None or len(index) < 2 or (np.diff(found.stamps) <= 0).any():
        return None
    rises = found.grid.steps_between(found.stamps[:-1], found.stamps[1:])
    row_steps = np.diff(positions)
    return found if (rises >= row_steps).all() and np.mean(rises == row_steps) >= 0.5 else None


def grid_places(index: pd.Index, positions: np.ndarray | None = None) -> np.ndarray:
    """Return each row's time in whole steps, from its label or else from the order of the rows.

    Labels count if they are periods, dates or numbers on a regular grid.
    """
    positions = np.arange(len(index)) if positions is None else positions
    if isinstance(index, pd.RangeIndex) and np.ptp(np.arange(len(index)) - positions) == 0:
        return positions - positions[0]
    found = timed_by_index(index, positions)
    return positions if found is None else found.times


def timeline(design: Design) -> Timeline:
    """Place a design's rows in time, as one series."""
    times = grid_places(design.index, design.positions)
    return Timeline(times, int(times[-1] + design.table_rows - design.positions[-1]))


def is_in_time_order(index: pd.Index) -> bool:
    """Return whether the labels rise, if they are dates."""
    dated = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
    return not dated or (index.is_monotonic_increasing and index.is_unique)


def require_time_order(index: pd.Index, purpose: str) -> None:
    if not is_in_time_order(index):
        raise InputError(
            purpose + " needs one row a period, oldest first, but the data's dates are out of "
            "order or repeated. "
            + Words("Sort them with data.sort_index().", command="Sort the file's rows by date.")
        )


def steps_by_label(design: Design, new: pd.Index) -> np.ndarray | None:
    """Count the steps from the last row to each new label, if both are times of one kind."""
    own, labelled = timed_by_index(design.index, design.positions), as_one_series(new)
    if own is None or labelled is None or labelled.clock != own.clock or not len(new):
        return None
    return own.grid.steps_between(own.stamps[-1:], labelled.stamps)


def later_times(design: Design, line: Timeline, new: pd.Index) -> np.ndarray | None:
    """Return the times of new rows, if their labels show that they come after the sample."""
    steps = steps_by_label(design, new)
    if steps is None or not (steps > 0).all():
        return None
    return line.times[-1] + steps.astype(np.int64)
