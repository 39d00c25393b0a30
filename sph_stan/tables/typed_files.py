"""Parquet and Stata files, whose columns come with their types."""

import io

import numpy as np
import pandas as pd

from sph_stan.tables.decoding import optional_reader, unreadable_as

_OLD_STATA_VERSIONS = range(102, 116)


def read_typed(path: str, raw: bytes) -> pd.DataFrame | None:
    """None if the file is of neither kind."""
    is_old_stata = len(raw) > 4 and raw[0] in _OLD_STATA_VERSIONS and raw[1:3] in (b"\1\1", b"\2\1")
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw[:200]):
        optional_reader("pyarrow", path)
        with unreadable_as(path, "a Parquet file"):
            frame = pd.read_parquet(io.BytesIO(raw), engine="pyarrow")
    elif raw.startswith(b"<stata_dta>") or is_old_stata:
        with unreadable_as(path, "a Stata file"):
            frame = _stata(raw)
    else:
        return None
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    for name in frame.columns[frame.dtypes == np.float32]:
        # Single precision's 1.1 is 1.10000002, and would not show as rounded to a tenth.
        frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return frame


def _stata(raw: bytes) -> pd.DataFrame:
    frame = pd.read_stata(io.BytesIO(raw))
    codes = pd.read_stata(io.BytesIO(raw), convert_dates=False, convert_categoricals=False)
    for name, column in list(frame.items()):
        if column.dtype.kind == "M" and (column.dt.year == codes[name])[column.notna()].all():
            frame[name] = codes[name]  # a year is a number, as it is in a CSV
        elif column.dtype == "category" and not all(
            isinstance(level, str) for level in column.cat.categories
        ):
            # A measurement with a label on 99, "refused", must not pass for a factor.
            frame[name] = column.astype(object).map(str, na_action="ignore")
    return frame
