"""Periods, dates and whole numbers as counts on an even grid."""

import numpy as np
import pandas as pd


def ticks_of(index: pd.Index) -> np.ndarray | None:
    """Labels as whole numbers on an even grid, or None if they imply no grid."""
    if index.nlevels > 1 or index.hasnans:
        return None
    if isinstance(index, pd.PeriodIndex):
        return index.asi8
    if isinstance(index, pd.DatetimeIndex):
        local = index.tz_localize(None)
        months = local.to_period("M").asi8
        if np.unique(months).size == months.size:
            return months
        if not (local == local.normalize()).all():
            return index.as_unit("us").asi8
        days = local.to_numpy().astype("datetime64[D]")
        if (local.dayofweek < 5).all():
            return np.busday_count(np.datetime64("1970-01-01"), days)
        return days.astype(np.int64)
    return index.to_numpy(dtype=np.int64) if pd.api.types.is_integer_dtype(index) else None
