"""A file as a frame: delimited text, an Excel sheet, Parquet or Stata."""

import datetime
import os
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import InputError
from sph_stan.tables.cells import MISSING, NO_NUMBER, Cells, cells_of
from sph_stan.tables.censored_cells import as_cell, written_ends
from sph_stan.tables.columns import UNITS, column_name
from sph_stan.tables.dates import read_dates
from sph_stan.tables.decoding import read_bytes
from sph_stan.tables.factor_labels import composed
from sph_stan.tables.file_labels import Labels, as_labels, warn_if_merged
from sph_stan.tables.notes import NOTES, Note
from sph_stan.tables.numerals import read_numbers, with_every_digit
from sph_stan.tables.sheet_cells import UNCOMPUTED, Dated, Uncomputed
from sph_stan.tables.swapped_dates import swapped_dates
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
    find_labels: Callable[[list[str]], Labels] = lambda columns: Labels(),
) -> pd.DataFrame:
    """Read a file, plain or gzipped, working out whichever options are not given.

    A first column without a name, as R and pandas write row names, becomes the index. A column
    that is not plainly numbers or dates stays text, and a model that uses it says why.
    `find_labels` says which of the columns are labels, and so keep their text.
    """
    raw = read_bytes(path)
    if sheet is not None and not is_workbook(raw):
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
    if typed := read_typed(str(path), raw):
        frame, notes = typed
        labels = find_labels([composed(column_name(key)) for key in frame.columns])
        units = _convert_on_request(frame, str(path), labels, decimal, dates)
    else:
        cells = cells_of(str(path), raw, encoding, delimiter, sheet)
        has_row_names = cells.names[0] in _ROW_NAME_HEADERS
        labels = find_labels([composed(name) for name in cells.names[has_row_names:]])
        frame, units = _as_frame(cells, labels, decimal, dates)
        notes = _notes_on_sheet(cells) if is_workbook(raw) else {}
    frame.attrs[UNITS] = {composed(name): unit for name, unit in units.items()}
    frame.attrs[NOTES] = {composed(name): note for name, note in notes.items()}
    for name in [name for name in frame.attrs[NOTES] if name in labels.only]:
        frame.attrs[NOTES].pop(name).tell()  # clusters never pass through a formula
    return frame.rename(columns=composed)


def _as_frame(
    cells: Cells, labels: Labels, decimal: str | None, dates: str | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Convert cells of text to a frame of typed columns, and return it with the columns' units."""
    texts = dict(zip(cells.names, cells.columns, strict=True))
    index = _row_names(texts.pop(cells.names[0])) if cells.names[0] in _ROW_NAME_HEADERS else None
    ends = {name: written_ends(texts[name]) for name in texts if composed(name) in labels.response}
    pairs = zip(cells.names, cells.columns, strict=True)
    bare = [tuple(ends.get(name) or column) for name, column in pairs]
    numbers, units = _numbers(replace(cells, columns=bare), labels.only, decimal)
    columns = {}
    for name, text in texts.items():
        if name not in numbers:
            columns[name] = _values(text, dates)
            continue
        if ends.get(name):
            columns[name] = list(map(as_cell, *numbers[name].reshape(2, -1).tolist()))
            continue
        values = with_every_digit(text, numbers[name])
        if composed(name) in labels.only:
            values = as_labels(name, text, values)
        elif composed(name) in labels.also_numbers:
            warn_if_merged(name, text, values)
        if isinstance(values, pd.Categorical):
            units.pop(name, None)
        columns[name] = values
    return pd.DataFrame(columns, index=index), units


def _row_names(cells: Sequence[str]) -> pd.Index:
    counted = all(cell.isdecimal() and str(int(cell)) == cell for cell in cells)
    return pd.Index([int(cell) if counted else str(cell) for cell in cells])


def _numbers(
    cells: Cells, labels: Collection[str], decimal: str | None
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Return the numeric columns and their units. If that fails, retry without labels like 1.10."""
    try:
        return read_numbers(cells, decimal)
    except InputError:
        # The point in a label such as 1.10 is no decimal mark, and need not agree with the file's.
        kept = {
            name: column
            for name, column in zip(cells.names, cells.columns, strict=True)
            if composed(name) not in labels or not {".", ","} & set("".join(column))
        }
        return read_numbers(replace(cells, names=[*kept], columns=[*kept.values()]), decimal)


def _notes_on_sheet(cells: Cells) -> dict[str, Note]:
    """Return a note for each column that has uncomputed formulas or half-converted dates."""
    notes = {}
    for name, column in zip(cells.names, cells.columns, strict=True):
        kinds = [type(cell) for cell in column]
        if Uncomputed in kinds:
            place = cells.place(kinds.index(Uncomputed))
            notes[name] = Note(f"{place}: {name!r} has {UNCOMPUTED}", is_fatal=True)
        elif Dated in kinds:
            days = (datetime.datetime.fromisoformat(c) for c in column if isinstance(c, Dated))
            typed = (cell for cell in column if type(cell) is str)
            if note := swapped_dates(f"Column {name!r} of {cells.path}", days, typed):
                notes[name] = note
    return notes


def _convert_on_request(
    frame: pd.DataFrame, path: str, labels: Labels, decimal: str | None, dates: str | None
) -> dict[str, str]:
    """Convert a typed file's text columns in place, and return the units of any amounts.

    Text stays text, unless `decimal` or `dates` says how to read it.
    """
    texts = {}
    for name, column in list(frame.items()):
        if pd.api.types.infer_dtype(column) == "string":
            frame[name] = column.mask(column.str.strip() == "")  # Stata has no other missing text
            if (decimal or dates) and composed(name) not in labels.only:
                texts[name] = tuple(c.strip() if isinstance(c, str) else "" for c in column)
    cells = Cells(path, ",", list(texts), list(texts.values()), list(range(1, len(frame) + 1)))
    numbers, units = read_numbers(cells, decimal) if decimal else ({}, {})
    for name, text in texts.items():
        if name in numbers and not all(cell.isdecimal() or cell in NO_NUMBER for cell in text):
            frame[name] = numbers[name]
        elif dates and (days := _dates(text, dates)) is not None:
            frame[name] = days
    return units


def _dates(column: Sequence[str], order: str | None) -> Any:
    """Return a column as dates, or None if it cannot be read so."""
    codes, texts = pd.factorize(np.array([None if c in NO_NUMBER else c for c in column], object))
    with suppress(ValueError):
        return read_dates(texts, order).array.take(codes, allow_fill=True)
    return None


def _values(column: Sequence[str], order: str | None) -> Any:
    """Read a column that is not numeric as truth values, as dates or else as text."""
    if all(cell in _TRUTH or cell in MISSING for cell in column):
        truths = [_TRUTH.get(cell) for cell in column]
        return pd.array(truths, dtype="boolean") if None in truths else np.array(truths)
    if (days := _dates(column, order)) is not None:
        return days
    return [None if cell in MISSING else composed(str(cell)) for cell in column]
