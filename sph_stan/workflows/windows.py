"""The training window of a forecast. Nothing here can see beyond the period that it is made in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.timeline import grid_places, require_time_order
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.tables.frames import as_frame


@dataclass(frozen=True)
class Window:
    """The training rows of one forecast, and the predictors of the row to forecast."""

    x: pd.DataFrame  # lagged predictors of the training rows
    y: pd.Series
    ahead: pd.DataFrame  # the same for the one row to forecast
    horizon: int  # how many periods that lies beyond the last training row

    def within_range_of(self, labels: pd.Index) -> pd.DataFrame:
        """Return `ahead`, with each predictor clipped to its range in the rows `labels`."""
        seen = self.x.loc[labels].to_numpy()
        return self.ahead.clip(seen.min(axis=0), seen.max(axis=0), axis=1)


def numeric_series(data: Any) -> pd.DataFrame:
    """Return the table as floats, with one row a period and none skipped."""
    table = as_frame(data)
    require_time_order(table.index, "backtest")
    if not table.index.is_unique:
        raise InputError("backtest needs one row a period, but the index repeats a label.")
    text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    if text:
        raise InputError(
            f"backtest uses every column as a series, and {listing(text)} is not numeric. "
            "Drop it, or move dates to the index."
        )
    table = pd.DataFrame(table.to_numpy(dtype=float, na_value=np.nan), table.index, table.columns)
    if isinstance(table.index, pd.PeriodIndex) and len(table):
        return table.reindex(
            pd.period_range(table.index[0], table.index[-1], name=table.index.name)
        )
    skips = np.flatnonzero(np.diff(grid_places(table.index)) > 1)
    if skips.size and not _business_days(table.index):
        raise InputError(
            f"The index skips from {table.index[skips[0]]} to {table.index[skips[0] + 1]}, so lags "
            "would join periods that are not neighbours. Add the missing rows as NaN, or use "
            "data.reset_index(drop=True) if the rows are neighbours."
        )
    return table


def _business_days(index: pd.Index) -> bool:
    """Return whether the index is of working days, whose holidays are not missing periods."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    return bool(
        (index.day_of_week < 5).all()
        and np.median(np.diff(index.to_numpy())) == np.timedelta64(1, "D")
    )


def place_of(index: pd.Index, label: Any, name: str, *, last: bool = False) -> int:
    """Return the position of a label. A year or other span gives its first row, or its `last`."""
    try:
        places = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        places = np.empty(0)
    if places.size == 0:
        span = f"runs from {index[0]} to {index[-1]}" if len(index) else "is empty"
        raise InputError(f"{name}={label!r} is not in the data's index, which {span}.")
    return int(places[-1 if last else 0])


def require_column(table: pd.DataFrame, name: Any, role: str) -> None:
    if not isinstance(name, str) or name not in table.columns:
        raise InputError(f"{role} {name!r} is not a column.{suggestion(name, table.columns)}")


def usable_rows(past: pd.DataFrame, target: str, lags: int, horizon: int) -> int:
    """Count the rows from the first at which the target and its own lags are all known."""
    present = past[target].notna()
    known = (present & (present.rolling(lags).sum().shift(horizon) == lags)).to_numpy()
    return len(past) - int(known.argmax()) if known.any() else 0


def make_window(
    past: pd.DataFrame,
    next_label: pd.Index,
    target: str,
    lags: int,
    clip: float | None,
    horizon: int = 1,
) -> Window:
    """Build the lagged predictors of the training rows and of the row to forecast.

    `past` holds the training rows and the rows that their lags need, and nothing later.
    """
    values, back = past.to_numpy(), range(horizon, horizon + lags)
    n = len(past) - back[-1]
    periods = np.append(np.arange(back[-1], len(past)), len(past) - 1 + horizon)
    x = np.hstack([values[periods - lag] for lag in back])
    names = np.array([f"{name}_lag{lag}" for lag in back for name in past.columns])
    y = past[target].iloc[-n:]
    # A hole in the target costs the rows that it touches. Any other hole costs the column.
    own = x[:n, past.columns.get_loc(target) :: past.shape[1]]
    rows = y.notna().to_numpy() & ~np.isnan(own).any(axis=1)
    seen = x[np.append(rows, True)]
    complete = ~np.isnan(seen).any(axis=0)
    complete &= (seen[:-1] != seen[:1]).any(axis=0)
    x, names = x[:, complete], names[complete]
    if clip is not None and rows.any():
        low, median, high = np.quantile(x[:n][rows], [0.25, 0.5, 0.75], axis=0)
        margin = np.where(high > low, clip * (high - low), np.inf)
        x = np.where(np.isinf(x), x, np.clip(x, median - margin, median + margin))
    training, ahead = pd.DataFrame(x[:n], y.index, names), pd.DataFrame(x[n:], next_label, names)
    return Window(training, y.where(rows), ahead, horizon)
