"""Parquet and Stata files, whose columns come with their types."""

import io

import numpy as np
import pandas as pd

from sph_stan.tables.decoding import optional_reader, unreadable_as
from sph_stan.tables.factor_labels import LARGEST_EXACT
from sph_stan.tables.notes import Note
from sph_stan.tables.stata import is_stata, read_stata

_UNNAMED_INDEX = "__index_level_0__"


def read_typed(path: str, raw: bytes) -> tuple[pd.DataFrame, dict[str, Note]] | None:
    """Return a Parquet or Stata file's frame and notes, or None if it is of neither kind."""
    notes: dict[str, Note] = {}
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw[:200]):
        optional_reader("pyarrow", path)
        with unreadable_as(path, "a Parquet file"):
            frame = _parquet(raw)
    elif is_stata(raw):
        with unreadable_as(path, "a Stata file"):
            frame, notes = read_stata(raw)
    else:
        return None
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    for name in frame.columns[frame.dtypes == np.float32]:
        # Single precision's 1.1 is 1.10000002, and would not show as rounded to a tenth.
        frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return frame, notes


def _parquet(raw: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        frame = pd.read_parquet(io.BytesIO(raw), engine="pyarrow")
    except TypeError:  # pandas cannot read its own note of the type of an Arrow dictionary
        frame = parquet.read_table(io.BytesIO(raw)).replace_schema_metadata().to_pandas()
        if _UNNAMED_INDEX in frame:
            frame = frame.set_index(_UNNAMED_INDEX).rename_axis(None)
    # One gap turns a column of integers into floats, in which long ids merge.
    for name in frame.columns[frame.dtypes == np.float64]:
        if (frame[name].abs() >= LARGEST_EXACT).any():
            stored = parquet.read_table(io.BytesIO(raw), columns=[str(name)])[0]
            frame[name] = stored.to_pandas(integer_object_nulls=True).to_numpy()
    return frame
