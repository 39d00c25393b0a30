"""The columns of a frame, each read as numbers or as categories."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sph_stan.errors import InputError, listing, suggestion, warn
from sph_stan.tables.amounts import split_amount, split_amounts, unit_of
from sph_stan.tables.dates import Days, as_days, is_date, read_dates
from sph_stan.tables.frames import as_series, check_aligned
from sph_stan.tables.levels import Level as Level
from sph_stan.tables.levels import as_level as as_level
from sph_stan.tables.levels import categorical, composed
from sph_stan.tables.numerals import amount_values

Column: TypeAlias = np.ndarray | pd.Categorical  # an array holds float64 with NaN, or bool
UNITS = "sph_stan.units"  # in the attrs of a frame read from a file: "%" or a currency, by column

_NUMBER_LIKE = re.compile(r"\s*[-+\u2212(]?[$€£]?\s*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[-%$€£)]?\s*")
_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATES = ("datetime64", "datetime", "date", "period")
_MIXED = ("mixed", "mixed-integer")
_WIDE = 200  # past this many columns, taking them from pandas one by one is the main cost


def column_name(key: Any) -> str:
    return f"x{key}" if isinstance(key, int | np.integer) else str(key)


class Table:
    """A frame whose columns are found by their names as text."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.index = frame, frame.index
        self.positions: dict[str, int] = {}
        self.repeated: set[str] = set()
        self.text: set[str] = set()  # columns read so far that hold text not declared categorical
        for position, key in enumerate(frame.columns.tolist()):
            if self.positions.setdefault(column_name(key), position) != position:
                self.repeated.add(column_name(key))

    def position(self, name: str) -> int:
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
                hint = " That is the name of its index: use .reset_index() to make it a column."
            raise InputError(f"The data has no column {name!r}.{hint}")
        return self.positions[name]

    def read(self, names: Sequence[str]) -> dict[str, Column]:
        places = {name: self.position(name) for name in names}
        plain = self._read_plain_numbers(places) if len(places) > _WIDE else {}
        return {name: plain[name] if name in plain else self._read_one(name) for name in places}

    def _read_plain_numbers(self, places: dict[str, int]) -> dict[str, Column]:
        is_plain = [isinstance(t, np.dtype) and t.kind in "iuf" for t in self.frame.dtypes]
        plain = {name: place for name, place in places.items() if is_plain[place]}
        block = self.frame.iloc[:, list(plain.values())].to_numpy(dtype=float)
        return dict(zip(plain, block.T, strict=True))

    def _read_one(self, name: str) -> Column:
        series = self.frame.iloc[:, self.positions[name]]
        column = _convert(series, f"Column {name!r}")
        if isinstance(column, pd.Categorical) and series.dtype != "category":
            self.text.add(name)
        return column

    def vector(self, values: Any, what: str) -> np.ndarray:
        """One number per row, from a column name, a single number or an array."""
        if isinstance(values, str):
            return _not_dates(self.read([values])[values], f"The {what} column {values!r}")
        if isinstance(values, int | float | np.number):
            values = np.full(len(self.index), values)
        series = as_series(values, what)
        check_aligned(values, len(series), self.index, what)
        return _not_dates(_convert(series, what), what)


def _not_dates(column: Column, what: str) -> np.ndarray:
    if isinstance(column, Days):
        raise InputError(f"{what} must hold numbers, but holds dates.")
    return as_numbers(column, what)


def _convert(series: pd.Series, what: str) -> Column:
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
        values = np.array([str(value) for value in values], dtype=object)
    elif kind != "string":
        raise InputError(
            f"{what} holds {kind} values such as {values[0]}, which a regression cannot use. "
            "Convert it to real numbers, dates or text, or leave it out."
        )
    codes = np.full(len(series), -1)
    codes[present], levels = pd.factorize(values, sort=True)
    return categorical(codes, levels.tolist())


def dates_from_text(values: pd.Categorical) -> Days:
    """A ValueError says why they cannot be read."""
    values = values.remove_unused_categories()
    dates = read_dates([str(level) for level in values.categories])
    return as_days(dates.array.take(values.codes, allow_fill=True))


def amounts_from_text(values: pd.Categorical) -> tuple[np.ndarray, str] | None:
    """Money or percentages, and their unit. A ValueError says why such text cannot be read."""
    values = values.remove_unused_categories()
    texts = [str(level).strip() for level in values.categories]
    amounts = split_amounts(texts)
    if not amounts or not unit_of(amounts):
        return None
    return np.append(amount_values(texts, amounts), np.nan)[values.codes], unit_of(amounts)


def is_missing(values: Column) -> np.ndarray:
    """By row, also for a basis with several columns."""
    if isinstance(values, pd.Categorical):
        return values.codes < 0
    return np.isnan(values) if values.ndim == 1 else np.asarray(np.isnan(values).any(axis=1))


def as_numbers(values: Any, what: str) -> np.ndarray:
    if isinstance(values, pd.Categorical):
        _check_not_numerals(values, what, "")
        found = listing(values.remove_unused_categories().categories.tolist(), 3)
        raise InputError(f"{what} must hold numbers, but is categorical ({found}).")
    if not isinstance(values, np.ndarray | np.number | np.bool_ | int | float):
        raise InputError(f"{what} must be a column or a number, not {values!r:.60}.")
    return np.asarray(values, dtype=float)


def _mostly(values: pd.Categorical, test: Callable[[str], Any]) -> bool:
    """Whether most levels pass, or those of most rows."""
    passed = np.array([isinstance(v, str) and bool(test(v)) for v in values.categories])
    return (
        bool(passed.size)
        and max(passed.mean(), passed[values.codes[values.codes >= 0]].mean()) > 0.5
    )


def check_not_numbers_as_text(values: pd.Categorical, what: str, way_out: str = "") -> None:
    """One stray "n/a" must not turn measurements or dates into a factor."""
    values = values.remove_unused_categories()
    if not _mostly(values, is_date):
        _check_not_numerals(values, what, way_out)
        return
    try:
        dates_from_text(values)
        problem = f"{what} holds dates as text. For a trend, put as.Date() round it"
    except ValueError as error:
        problem = (
            f"{what} holds dates as text, and {error}. For a trend, write them all as 2024-01-31, "
            "or give their order (--dates dmy or --dates mdy for a file, or pandas.to_datetime)"
        )
    if len(values.categories) == len(values):
        raise InputError(f"{problem}{way_out}.")
    warn(f"{problem}{way_out}. As it is, each date is a level of a factor.")


def _check_not_numerals(values: pd.Categorical, what: str, way_out: str) -> None:
    values = values.remove_unused_categories()
    levels = values.categories.tolist()
    is_plain = _mostly(values, _NUMBER_LIKE.fullmatch)
    if not (is_plain or _mostly(values, split_amount)):
        return
    try:
        amounts = amounts_from_text(values)
    except ValueError as error:
        raise InputError(f"{what} cannot be read as numbers: {error}{way_out}.") from None
    if not is_plain and 2 * len(levels) <= len(values):  # a few price bands, perhaps
        warn(
            f"{what} holds amounts as text, such as {levels[0]!r}, so each is a level of a factor."
        )
        return
    if amounts:
        raise InputError(
            f"{what} holds amounts as text, such as {levels[0]!r}. To use them as numbers, put "
            f"as.numeric() round the column in the formula{way_out}."
        )
    strays = [v for v in levels if not split_amount(str(v))] or [
        v for v in levels if not re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", str(v))
    ]
    raise InputError(
        f"{what} looks like numbers read as text, with values such as "
        f"{listing(strays or levels, 3)}. Mend those values and convert it with "
        f"pandas.to_numeric{way_out}."
    )


def check_finite(values: Column, index: pd.Index, what: str) -> None:
    if isinstance(values, np.ndarray) and np.isinf(values).any():
        rows = np.asarray(np.isinf(values).reshape(len(index), -1).any(axis=1))
        raise InputError(
            f"{what} is infinite in {name_rows(index, rows)}. Mend or remove the values, or mark "
            "them as missing."
        )


def check_weights(weights: np.ndarray, index: pd.Index) -> None:
    if (weights < 0).any():
        raise InputError(
            f"weights must not be negative, but are in {name_rows(index, weights < 0)}."
        )


def name_rows(index: pd.Index, chosen: np.ndarray) -> str:
    labels = index[chosen].tolist()
    return f"row{'s' * (len(labels) > 1)} {listing(labels)}"
