"""A panel from a table's `series` and `time`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.groupings import Key, combine, read_labels
from sph_stan.design.panel import Panel
from sph_stan.design.period_codes import periods_from_text
from sph_stan.design.time_grid import DAY
from sph_stan.errors import InputError
from sph_stan.tables.columns import Table
from sph_stan.tables.frames import as_series, check_aligned
from sph_stan.tables.text_columns import dates_from_text


def has_values(table: Table, name: str) -> bool:
    """Return whether `name` is a column of the table or a level of its index."""
    return name in table.positions or name in table.index.names


def _values(table: Table, given: Any, what: str) -> pd.Series:
    """Return the values of a column, a level of the index or an array."""
    if not isinstance(given, str):
        values = as_series(given, what)
        check_aligned(given, len(values), table.index, what)
        return values
    if given not in table.positions and given in table.index.names:
        return table.index.get_level_values(given).to_series()
    return table.series(given)


def stamps_of(values: pd.Series) -> tuple[np.ndarray, str]:
    """Return times as numbers or as dates in seconds, and which of the two they are."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.cat.ordered and values.cat.categories.dtype.kind not in "iufM":
            return np.where(values.isna(), np.nan, values.cat.codes), "numbers"
        values = pd.Series(np.asarray(values))
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if pd.api.types.infer_dtype(values) in ("date", "datetime"):
        values = pd.to_datetime(values)
    if values.dtype.kind == "M":
        # A day is a day across a change of clocks, and an hour is an hour.
        daily = (values.dropna() == values.dropna().dt.normalize()).all()
        if values.dt.tz is not None:
            values = values.dt.tz_localize(None) if daily else values.dt.tz_convert(None)
        return (values.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"), "dates"
    if values.dtype.kind in "iuf":
        stamps = values.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(stamps), stamps, np.nan), "numbers"
    codes, texts = pd.factorize(values)
    if all(str(text).strip().isdecimal() for text in texts):
        return np.append([*map(float, texts)], np.nan)[codes], "numbers"
    if (periods := periods_from_text([*map(str, texts)])) is not None:
        return stamps_of(pd.Series(periods.take(codes, fill_value=pd.NaT)))
    try:
        return np.asarray(dates_from_text(pd.Categorical(values)), dtype=float) * DAY, "dates"
    except (ValueError, TypeError):
        raise InputError(
            "time must hold numbers, dates or ordered categories, since text has no order of its "
            f"own; got {values.dropna().iloc[0]!r}. Write dates as in 2019-12-31, or periods as in "
            "2019-12, 2019Q4 or 2019."
        ) from None


def read_panel(table: Table, series: Sequence[Any], time: Any) -> Panel:
    """Read the series and time of every row of the table.

    `series` has the columns whose combinations name a series, if there are any.
    """
    codes, keys = np.zeros(len(table.index), dtype=np.int64), list[Key]([("",)])
    if len(series):
        frames = (_values(table, each, "series").to_frame("series") for each in series)
        codes, keys = combine([read_labels(Table(frame), "series") for frame in frames])
    if time is not None:
        stamps, clock = stamps_of(_values(table, time, "time"))
    elif isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        stamps, clock = stamps_of(table.index.to_series())
    else:
        stamps, clock = pd.Series(codes).groupby(codes).cumcount().to_numpy(dtype=float), "order"
    ends = np.bincount(codes[codes >= 0], minlength=len(keys))
    return Panel(tuple(keys), codes, stamps, clock, ends)
