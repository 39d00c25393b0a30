"""A file as a frame: delimited text, an Excel sheet, Parquet or Stata."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import InputError
from sph_stan.tables.cells import MISSING, NO_NUMBER, Cells, cells_of
from sph_stan.tables.columns import UNITS
from sph_stan.tables.dates import read_dates
from sph_stan.tables.decoding import read_bytes
from sph_stan.tables.levels import composed
from sph_stan.tables.numerals import read_numbers
from sph_stan.tables.typed_files import read_typed
from sph_stan.tables.workbooks import is_workbook

_ROW_NAME_HEADERS = ("", "Unnamed: 0")
_TRUTH = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    dates: str | None = None,
) -> pd.DataFrame:
    """Read a file, plain or gzipped, working out whichever options are not given.

    A first column without a name, as R and pandas write row names, becomes the index. A column
    that is not plainly numbers or dates stays text, and a model that uses it says why.
    """
    raw = read_bytes(path)
    if sheet is not None and not is_workbook(raw):
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
    frame = read_typed(str(path), raw)
    if frame is None:
        frame = _as_frame(cells_of(str(path), raw, encoding, delimiter, sheet), decimal, dates)
    else:
        _interpret_text(frame, str(path), decimal, dates)
    frame.attrs[UNITS] = {composed(name): unit for name, unit in frame.attrs[UNITS].items()}
    return frame.rename(columns=composed)


def _as_frame(cells: Cells, decimal: str | None, dates: str | None) -> pd.DataFrame:
    columns, units = _columns(cells, decimal, dates)
    index = None
    if cells.names[0] in _ROW_NAME_HEADERS:
        del columns[cells.names[0]]
        labels = cells.columns[0]
        counted = all(label.isdecimal() for label in labels)
        index = pd.Index([int(label) if counted else str(label) for label in labels])
    frame = pd.DataFrame(columns, index=index)
    frame.attrs[UNITS] = units
    return frame


def _interpret_text(frame: pd.DataFrame, path: str, decimal: str | None, dates: str | None) -> None:
    """Text in a typed file is read as it would be in a CSV."""
    text = {
        name: tuple(cell.strip() if isinstance(cell, str) else "" for cell in column)
        for name, column in frame.items()
        if pd.api.types.infer_dtype(column) == "string"
    }
    cells = Cells(path, ",", list(text), list(text.values()), list(range(1, len(frame) + 1)))
    columns, frame.attrs[UNITS] = _columns(cells, decimal, dates)
    for name, values in columns.items():
        frame[name] = values


def _columns(
    cells: Cells, decimal: str | None, dates: str | None
) -> tuple[dict[str, Any], dict[str, str]]:
    numbers, units = read_numbers(cells, decimal)
    columns = {
        name: numbers[name] if name in numbers else _values(column, dates)
        for name, column in zip(cells.names, cells.columns, strict=True)
    }
    return columns, units


def _values(column: Sequence[str], order: str | None) -> Any:
    if all(cell in _TRUTH or cell in MISSING for cell in column):
        truths = [_TRUTH.get(cell) for cell in column]
        return pd.array(truths, dtype="boolean") if None in truths else np.array(truths)
    codes, texts = pd.factorize(np.array([None if c in NO_NUMBER else c for c in column], object))
    with suppress(ValueError):
        return read_dates(texts, order).array.take(codes, allow_fill=True)
    return [None if cell in MISSING else composed(str(cell)) for cell in column]
