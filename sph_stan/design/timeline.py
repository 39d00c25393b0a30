"""Place rows in time, so that a missing period is a gap and its neighbours are never joined."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sph_stan.design.design import Design
from sph_stan.design.ticks import ticks_of
from sph_stan.errors import InputError


@dataclass(frozen=True)
class Timeline:
    times: np.ndarray  # (n,) whole steps; neighbours in time differ by one
    end: int  # the step after the table's last row, whether or not that row was used

    @property
    def gaps(self) -> int:
        return int(np.count_nonzero(np.diff(self.times) > 1))


def _grid_step(ticks: np.ndarray | None, positions: np.ndarray) -> int | None:
    """The ticks in one step, if the labels rise and most neighbouring rows are one step apart."""
    if ticks is None or ticks.size < 2:
        return None
    rises, row_steps = np.diff(ticks), np.diff(positions)
    if (rises <= 0).any():
        return None
    step = int(np.gcd.reduce(rises))
    regular = (rises >= step * row_steps).all() and np.mean(rises == step * row_steps) >= 0.5
    return step if regular else None


def grid_places(index: pd.Index, positions: np.ndarray | None = None) -> np.ndarray:
    """Periods, dates and integer labels on a regular grid count; otherwise the row order does."""
    positions = np.arange(len(index)) if positions is None else positions
    ticks = ticks_of(index)
    step = _grid_step(ticks, positions)
    return positions if ticks is None or step is None else (ticks - ticks[0]) // step


def timeline(design: Design) -> Timeline:
    times = grid_places(design.index, design.positions)
    return Timeline(times, int(times[-1] + design.table_rows - design.positions[-1]))


def require_time_order(index: pd.Index, purpose: str) -> None:
    dated = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
    if dated and not (index.is_monotonic_increasing and index.is_unique):
        raise InputError(
            f"{purpose} needs one row a period, oldest first, but the data's dates are out of "
            "order or repeated. Sort them with data.sort_index()."
        )


def later_times(design: Design, line: Timeline, new: pd.Index) -> np.ndarray | None:
    """The times of new rows, if their labels show that they come after the sample."""
    old = design.index
    integers = pd.api.types.is_integer_dtype(old) and pd.api.types.is_integer_dtype(new)
    if len(new) == 0 or not (
        integers or old.dtype == new.dtype or old.dtype.kind == "M" == new.dtype.kind
    ):
        return None
    ticks = ticks_of(old.append(new))
    step = None if ticks is None else _grid_step(ticks[: len(old)], design.positions)
    if ticks is None or step is None:
        return None
    ahead = ticks[len(old) :] - ticks[len(old) - 1]
    if (ahead <= 0).any() or (ahead % step).any():
        return None
    return line.times[-1] + ahead // step
