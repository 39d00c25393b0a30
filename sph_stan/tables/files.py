"""A CSV or TSV file as a frame."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.tables.cells import MISSING, read_cells
from sph_stan.tables.numerals import decimal_mark, first_non_number, to_numbers

_ROW_NAME_HEADERS = ("", "Unnamed: 0")
_TRUTH = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, plain or gzipped, working out whichever options are not given.

    A first column without a name, as R and pandas write row names, becomes the index. A column
    in which some value is not a number stays text, and is refused if a model uses it as numbers.
    """
    cells = read_cells(path, encoding, delimiter)
    mark = decimal_mark(cells, decimal)
    columns = dict(zip(cells.names, cells.columns, strict=True))
    index = None
    if cells.names[0] in _ROW_NAME_HEADERS:
        labels = columns.pop(cells.names[0])
        counted = all(label.isdecimal() for label in labels)
        index = pd.Index([int(label) for label in labels] if counted else labels)
    return pd.DataFrame({name: _values(c, mark) for name, c in columns.items()}, index=index)


def _values(column: Sequence[str], decimal: str) -> Any:
    if first_non_number(column, decimal) is None:
        return to_numbers(column, decimal)
    if all(cell in _TRUTH or cell in MISSING for cell in column):
        truths = [_TRUTH.get(cell) for cell in column]
        return pd.array(truths, dtype="boolean") if None in truths else np.array(truths)
    return [None if cell in MISSING else cell for cell in column]
