"""A whole table's rows in time, from which lag() and diff() take their values."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sph_stan.tables.columns import Column


@dataclass(frozen=True)
class History:
    """The series and time of every row of a table, used or not, and the columns that are lagged."""

    series: np.ndarray  # by row of the table, or -1 where its series or time is missing
    times: np.ndarray  # whole steps
    columns: dict[str, Column] = field(default_factory=dict)  # those that the lags are made from

    @cached_property
    def _places(self) -> pd.MultiIndex:
        placed = self.series >= 0
        return pd.MultiIndex.from_arrays([self.series[placed], self.times[placed]])

    def rows_before(self, rows: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """Return the row that lies so many steps before each of `rows`, or -1 if there is none."""
        wanted = pd.MultiIndex.from_arrays([self.series[rows], self.times[rows] - steps])
        return np.append(np.flatnonzero(self.series >= 0), -1)[self._places.get_indexer(wanted)]


def take(column: Column, rows: np.ndarray) -> Column:
    """Return the values in some rows, with a missing one for the row -1."""
    if isinstance(column, pd.Categorical):
        return column.take(rows, allow_fill=True)
    return np.append(np.asarray(column, dtype=float), np.nan)[rows]
