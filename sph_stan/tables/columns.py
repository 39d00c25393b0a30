"""The columns of a frame, each read as numbers or as categories."""

import datetime
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sph_stan.advice import Words
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.tables.dates import Days, as_days
from sph_stan.tables.factor_labels import LARGEST_EXACT, categorical, composed
from sph_stan.tables.factor_labels import Level as Level
from sph_stan.tables.factor_labels import as_level as as_level
from sph_stan.tables.frames import as_series, check_aligned, from_arrow
from sph_stan.tables.notes import NOTES, Note
from sph_stan.tables.swapped_dates import swapped_dates
from sph_stan.tables.text_columns import check_not_numerals

Column: TypeAlias = np.ndarray | pd.Categorical  # an array holds float64 with NaN, or bool
UNITS = "sph_stan.units"  # in the attrs of a frame read from a file: "%" or a currency, by column

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATES = ("datetime64", "datetime", "date", "period")
_MIXED = ("mixed", "mixed-integer")
_WIDE = 200  # past this many columns, taking them from pandas one by one is the main cost


def column_name(key: Any) -> str:
    """Return a column's name as text. The integer key 3 is named x3."""
    return f"x{key}" if isinstance(key, int | np.integer) else str(key)


class Table:
    """A frame whose columns are found by their names as text."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.index = frame, frame.index
        self.positions: dict[str, int] = {}
        self.repeated: set[str] = set()
        self.text: set[str] = set()  # columns read so far that hold text not declared categorical
        self.notes: dict[str, Note] = dict(frame.attrs.get(NOTES, {}))  # those not yet told
        for position, key in enumerate(frame.columns.tolist()):
            if self.positions.setdefault(column_name(key), position) != position:
                self.repeated.add(column_name(key))

    def with_column(self, name: str, values: Any) -> "Table":
        """Return the table with a column added or replaced."""
        frame = self.frame.copy(deep=False)
        if name in self.positions:
            frame.isetitem(self.positions[name], values)
        else:
            frame[name] = values
        return Table(frame)

    def position(self, name: str) -> int:
        """Return a column's place, and refuse a name that is unknown or repeated."""
        if name in self.repeated:
            raise InputError(f"More than one column is named {name!r}. Rename or drop the others.")
        if name not in self.positions:
            known = list(self.positions)
            hint = suggestion(name, known) or f" Its columns are {listing(known, 10) or 'none'}."
            if composed(name) in map(composed, known):
                hint = (
                    " One looks the same, but is in another Unicode form. Rename the columns "
                    "with unicodedata.normalize('NFC', name), and type the name in that form."
                )
            if name in self.index.names:
                hint = " That is the name of its index: " + Words(
                    "use .reset_index() to make it a column.",
                    command="name that column otherwise in the file.",
                )
            raise InputError(f"The data has no column {name!r}." + hint)
        return self.positions[name]

    def series(self, name: str) -> pd.Series:
        """Return a column that is about to be used, and report any note on it."""
        series = from_arrow(self.frame.iloc[:, self.position(name)])
        if name in self.notes:
            self.notes.pop(name).tell()
        return series

    def read(self, names: Sequence[str], labels: Collection[str] = ()) -> dict[str, Column]:
        """Return the named columns, each as numbers or as categories.

        Among `labels`, whole numbers that are too long for a float become categories.
        """
        places = {name: self.position(name) for name in names}
        usual = {n: k for n, k in places.items() if n not in labels and n not in self.notes}
        plain = self._read_plain_numbers(usual) if len(usual) > _WIDE else {}
        return {n: plain[n] if n in plain else self._read_one(n, n in labels) for n in places}

    def _read_plain_numbers(self, places: dict[str, int]) -> dict[str, Column]:
        """Return those of the columns that have a NumPy numeric type, read as one block."""
        is_plain = [isinstance(t, np.dtype) and t.kind in "iuf" for t in self.frame.dtypes]
        plain = {name: place for name, place in places.items() if is_plain[place]}
        block = self.frame.iloc[:, list(plain.values())].to_numpy(dtype=float)
        return dict(zip(plain, block.T, strict=True))

    def _read_one(self, name: str, is_label: bool) -> Column:
        series = self.series(name)
        column = _convert(series, f"Column {name!r}")
        is_long = is_label and type(column) is np.ndarray and (abs(column) >= LARGEST_EXACT).any()
        if is_long and (exact := _whole_numbers(series)) is not None:
            return exact
        if isinstance(column, pd.Categorical) and series.dtype != "category":
            self.text.add(name)
        return column

    def vector(self, values: Any, what: str) -> np.ndarray:
        """Return one number for each row, from a column name, a single number or an array."""
        if isinstance(values, str):
            return _not_dates(self.read([values])[values], f"The {what} column {values!r}")
        if isinstance(values, int | float | np.number):
            values = np.full(len(self.index), values)
        series = as_series(values, what)
        check_aligned(values, len(series), self.index, what)
        return _not_dates(_convert(series, what), what)


def _whole_numbers(series: pd.Series) -> pd.Categorical | None:
    """Return whole numbers as categories, or None if any is a float and may have lost digits."""
    codes, found = pd.factorize(series, sort=True)
    values = found.tolist()
    is_exact = all(
        isinstance(v, int | np.integer | Decimal) and np.isfinite(float(v)) for v in values
    )
    if not is_exact or any(v != int(v) for v in values):
        return None
    return categorical(codes, [int(v) for v in values])


def _not_dates(column: Column, what: str) -> np.ndarray:
    """Return a column as numbers, and refuse dates."""
    if isinstance(column, Days):
        raise InputError(f"{what} must hold numbers, but holds dates.")
    return as_numbers(column, what)


def _convert(series: pd.Series, what: str) -> Column:
    """Convert a series to numbers or categories. Dates and durations become days."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = [as_level(value) for value in series.cat.categories]
        if len({str(level) for level in levels}) < len(levels):
            raise InputError(f"{what} has different categories that are spelled the same.")
        return categorical(series.cat.codes.to_numpy(), levels)
    if series.dtype == bool:
        return series.to_numpy()
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    present = series.notna().to_numpy()
    if isinstance(series.dtype, pd.DatetimeTZDtype | pd.PeriodDtype) or (
        isinstance(series.dtype, np.dtype) and series.dtype.kind == "M"
    ):
        return as_days(series)
    values = series.to_numpy(dtype=object)[present]
    kind = pd.api.types.infer_dtype(values)
    if kind in _MIXED and all(map(pd.api.types.is_number, values)):
        kind = "complex" if any(map(pd.api.types.is_complex, values)) else "floating"
    if kind in _NUMERIC:
        numbers = np.full(len(series), np.nan)
        numbers[present] = values.astype(float)
        return numbers
    if kind in _DATES:
        dated = as_days(values.tolist())
        days = np.full_like(dated, np.nan, shape=len(series))
        days[present] = dated
        return days
    if kind in ("timedelta64", "timedelta"):
        numbers = np.full(len(series), np.nan)
        numbers[present] = pd.to_timedelta(values) / pd.Timedelta(days=1)
        return numbers
    if kind in (*_MIXED, "interval") and all(map(pd.api.types.is_scalar, values)):
        dates = [value for value in values if isinstance(value, datetime.date)]
        if note := dates and swapped_dates(what, dates, (v for v in values if isinstance(v, str))):
            note.tell()
        values = np.array([str(value) for value in values], dtype=object)
    elif kind != "string":
        raise InputError(
            f"{what} holds {kind} values such as {values[0]}, which a regression cannot use. "
            "Convert it to real numbers, dates or text, or leave it out."
        )
    codes = np.full(len(series), -1)
    codes[present], levels = pd.factorize(values, sort=True)
    return categorical(codes, levels.tolist())


def is_missing(values: Column) -> np.ndarray:
    """Mark the rows that have a missing value, in one column or in any column of a basis."""
    if isinstance(values, pd.Categorical):
        return values.codes < 0
    return np.isnan(values) if values.ndim == 1 else np.asarray(np.isnan(values).any(axis=1))


def as_numbers(values: Any, what: str) -> np.ndarray:
    """Return the values as floats, and refuse categories or anything else that is not numeric."""
    if isinstance(values, pd.Categorical):
        check_not_numerals(values, what)
        found = listing(values.remove_unused_categories().categories.tolist(), 3)
        raise InputError(f"{what} must hold numbers, but is categorical ({found}).")
    if not isinstance(values, np.ndarray | np.number | np.bool_ | int | float):
        raise InputError(f"{what} must be a column or a number, not {values!r:.60}.")
    return np.asarray(values, dtype=float)


def check_finite(values: Column, index: pd.Index, what: str) -> None:
    """Refuse infinite values, naming their rows. Missing values pass."""
    if isinstance(values, np.ndarray) and np.isinf(values).any():
        rows = np.asarray(np.isinf(values).reshape(len(index), -1).any(axis=1))
        raise InputError(
            f"{what} is infinite in {name_rows(index, rows)}. Mend or remove the values, or mark "
            "them as missing."
        )


def check_weights(weights: np.ndarray, index: pd.Index, name: str = "weights") -> None:
    if (weights < 0).any():
        raise InputError(
            f"{name} must not be negative, but are in {name_rows(index, weights < 0)}."
        )


def name_rows(index: pd.Index, chosen: np.ndarray) -> str:
    """Name the chosen rows by their labels, as in "rows 3, 7"."""
    labels = index[chosen].tolist()
    return f"row{'s' * (len(labels) > 1)} {listing(labels)}"
