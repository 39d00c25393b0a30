"""Read a survey's options from a table."""

from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.by_row import ROWS, ByRow
from sph_stan.design.survey import Survey
from sph_stan.tables.columns import Table, check_weights
from sph_stan.tables.factor_labels import label_codes
from sph_stan.tables.frames import as_series, check_aligned


def _codes(table: Table, given: Any, what: str) -> np.ndarray:
    """Return a code for each row's label, and NaN where it is missing."""
    values = table.series(given) if isinstance(given, str) else as_series(given, what)
    if not isinstance(given, str):
        check_aligned(given, len(values), table.index, what)
    codes = label_codes(values)
    return np.where(codes < 0, np.nan, codes)


def survey_vectors(table: Table, by_row: ByRow) -> dict[str, np.ndarray]:
    """Return by name what a row needs of a survey's options."""
    vectors = {}
    if by_row.sampling_weights is not None:
        vectors["sampling_weights"] = table.vector(by_row.sampling_weights, "sampling_weights")
        check_weights(vectors["sampling_weights"], table.index, "sampling_weights")
    if by_row.strata is not None:
        vectors["strata"] = _codes(table, by_row.strata, "strata")
    return vectors


def survey_of(
    table: Table, by_row: ByRow, vectors: dict[str, np.ndarray], keep: np.ndarray
) -> Survey | None:
    """Return the survey of the rows to `keep`, which are a domain of the whole table's."""
    if not vectors.keys() & {"sampling_weights", "strata"}:
        return None
    n, units = keep.size, by_row.units
    strata, drawn = np.nan_to_num(vectors.get("strata", np.zeros(n)), nan=-1), np.zeros(n)
    if by_row.drawn is not None:
        drawn = table.vector(by_row.drawn, "drawn")
    elif units is ROWS or _covers(table, units):
        codes = pd.Series(np.arange(n) if units is ROWS else _codes(table, units, "cluster"))
        drawn = codes.groupby(strata).transform("nunique").to_numpy()
    weights = vectors.get("sampling_weights", np.ones(n))
    return Survey(weights[keep], strata[keep].astype(np.int64), drawn[keep].astype(np.int64))


def _covers(table: Table, units: Any) -> bool:
    """Return whether the units are given for every row, as they may be just for those used."""
    if isinstance(units, str):
        return units in table.positions
    aligned = not isinstance(units, pd.Series) or units.index.equals(table.index)
    return aligned and np.shape(units) == (len(table.index),)
