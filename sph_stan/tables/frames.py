"""The containers that users bring, as pandas frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import InputError
from sph_stan.tables.factor_labels import LARGEST_EXACT


def as_frame(data: Any) -> pd.DataFrame:
    """Convert a polars frame, a dict of columns, records or one row to a pandas frame.

    One row may be a dict or a Series. A pandas frame is returned as it is.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        index = pd.Index([0 if data.name is None else data.name])
        return pd.DataFrame(data.to_numpy()[None, :], index=index, columns=data.index)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if _is_polars(data, "DataFrame"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if _is_polars(data, "LazyFrame"):
        raise InputError("The data is a polars LazyFrame. Call .collect() on it first.")
    if not is_table(data):
        raise InputError(
            "The data must be a table with named columns (a pandas or polars frame, or a dict of "
            f"columns), not {type(data).__name__}."
        )
    return pd.DataFrame(data)


def is_table(data: Any) -> bool:
    """Return whether `data` names its columns."""
    return (
        isinstance(data, pd.DataFrame | Mapping)
        or _is_polars(data, "DataFrame")
        or _is_polars(data, "LazyFrame")
        or (isinstance(data, np.ndarray) and data.dtype.names is not None)
        or (isinstance(data, list) and bool(data) and all(isinstance(r, Mapping) for r in data))
    )


def as_array(values: Any, what: str) -> np.ndarray:
    """Return a dense array in which masked entries are missing."""
    if hasattr(values, "toarray"):
        raise InputError(f"{what} is a sparse matrix. Make it dense with .toarray().")
    if isinstance(values, np.ma.MaskedArray):
        holder = float if values.dtype.kind in "biuf" else object
        return np.asarray(np.ma.filled(values.astype(holder), np.nan))
    try:
        array = np.asarray(_from_polars(values) if _is_polars(values, "Series") else values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} is not a rectangular array: {error}") from error
    # NumPy would turn the numbers and NaNs of a mixed list into text.
    return np.asarray(values, dtype=object) if array.dtype.kind == "U" else array


def as_series(values: Any, what: str) -> pd.Series:
    """Return one column, from a vector or from a matrix or frame with a single column."""
    if isinstance(values, pd.Series):
        return values
    if type(values).__module__.startswith("pyarrow.") and hasattr(values, "type"):
        return from_arrow(pd.Series(pd.arrays.ArrowExtensionArray(values)))
    if _is_polars(values, "Series"):
        return pd.Series(_from_polars(values), name=values.name or None)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    values = as_frame(values) if is_table(values) else as_array(values, what)
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise InputError(f"{what} must be one column of values, but has shape {values.shape}.")
    if isinstance(values, pd.DataFrame):
        return values.iloc[:, 0]
    return pd.Series(values.ravel(), copy=False)


def from_arrow(series: pd.Series) -> pd.Series:
    """Convert an Arrow dictionary to categories, which are sorted unless it has its own order."""
    is_ordered = getattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered", None)
    if is_ordered is None:
        return series
    import pyarrow

    values = pyarrow.array(series).to_pandas().array
    if not is_ordered:
        values = values.reorder_categories(values.categories.sort_values())
    return pd.Series(values, series.index, name=series.name)


def pandas_index(*candidates: Any) -> pd.Index | None:
    """Return the row labels of the first candidate that has any."""
    return next((c.index for c in candidates if isinstance(c, pd.Series | pd.DataFrame)), None)


def check_aligned(values: Any, length: int, index: pd.Index, what: str) -> None:
    """Refuse values whose length, or whose pandas index, differs from that of the data."""
    if length != len(index):
        raise InputError(f"{what} has {length} values, but the data has {len(index)} rows.")
    own = pandas_index(values)
    if own is not None and not own.equals(index):
        raise InputError(
            f"The index of {what} differs from that of the data, so their rows may not match. "
            "Reindex it to match by label, or pass its .to_numpy() to match by position."
        )


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {
        name: as_series(values, f"Column {name!r}")
        for name, values in data.items()
        if not (values is None or pd.api.types.is_scalar(values))
    }
    index = pandas_index(*data.values(), *columns.values())
    index = pd.RangeIndex(1) if index is None else index
    for name, column in columns.items():
        check_aligned(data[name], len(column), index, f"column {name!r}")
    arrays = {name: column.array for name, column in columns.items()}
    return pd.DataFrame({**data, **arrays}, index=index, copy=False)


def _is_polars(data: Any, kind: str) -> bool:
    return any(
        base.__name__ == kind and base.__module__.startswith("polars.")
        for base in type(data).__mro__
    )


def _from_polars(column: Any) -> Any:
    """Convert a polars column for pandas, without the pyarrow that its own to_pandas needs."""
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        order = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Categorical(column.to_list(), categories=order)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy()).tz_localize("UTC").tz_convert(zone).array
    has_gaps = column.dtype.is_integer() and 0 < column.null_count() < len(column)
    if has_gaps and max(column.max(), -column.min()) >= LARGEST_EXACT:  # floats would merge ids
        return np.array(column.to_list(), dtype=object)
    if column.dtype.is_integer() or column.dtype.is_float() or column.dtype.is_temporal():
        return column.to_numpy()
    return pd.Series(column.to_list(), dtype=object).to_numpy()
