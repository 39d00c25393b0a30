"""The FRED-QD and FRED-MD macroeconomic databases of McCracken and Ng."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd

from sph_stan.errors import InputError, listing, warn
from sph_stan.tables.cells import Cells, read_cells
from sph_stan.tables.numerals import decimal_mark, first_non_number, to_numbers, unmarked
from sph_stan.tables.periods import read_periods

__all__ = ["read"]

_CODE_ROWS = ("transform", "tcode")
_DIFFERENCES = {1: 0, 2: 1, 3: 2, 4: 0, 5: 1, 6: 2, 7: 1}
_LOG_CODES = (4, 5, 6)
_GROWTH_CODE = 7


def read(
    path: str | os.PathLike[str],
    *,
    transform: bool = True,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read the series of a FRED-QD or FRED-MD file, on a quarterly or monthly PeriodIndex.

    With `transform`, each series is made stationary by its code in the file, without scaling:
    1 level, 2 difference, 3 second difference, 4 log, 5 log difference, 6 second log difference,
    7 difference of the growth rate x[t] / x[t - 1] - 1. Every period is kept, and whatever is
    absent or cannot be computed is NaN. The other options are needed only for a re-saved file
    that is ambiguous, and the error then says so.
    """
    cells = _without_repeated_header(unmarked(read_cells(path, encoding, delimiter)))
    labels = [label.casefold().rstrip(": ") for label in cells.columns[0]]
    dated = [row for row, label in enumerate(labels) if label not in ("factors", *_CODE_ROWS)]
    if not dated or len(cells.names) < 2:
        raise InputError(f"{path} holds no series. Is it a FRED-QD or FRED-MD file?")
    index = read_periods([cells.columns[0][row] for row in dated], lambda k: cells.place(dated[k]))
    values = _numbers(cells, decimal_mark(cells, decimal))
    levels = pd.DataFrame(values[dated], index=index, columns=cells.names[1:])
    if not transform:
        return levels
    code_rows = [row for row, label in enumerate(labels) if label in _CODE_ROWS]
    if len(code_rows) != 1:
        raise InputError(
            f"{path} needs one row of codes that starts with 'transform', as FRED-QD and FRED-MD "
            "files have. Pass transform=False to read the values as they are."
        )
    codes = values[code_rows[0]]
    for name, column, code in zip(cells.names[1:], cells.columns[1:], codes, strict=True):
        if code not in _DIFFERENCES:
            raise InputError(
                f"{cells.place(code_rows[0])}: the transformation code of {name!r} is "
                f"{column[code_rows[0]]!r}, not one of 1 to 7."
            )
    return _transform(levels, codes.astype(int).tolist())


def _without_repeated_header(cells: Cells) -> Cells:
    """Drop any row that names the series again, as some vintages have below the codes."""
    names = [name.casefold() for name in cells.names[1:]]
    rows = [
        k
        for k, row in enumerate(zip(*cells.columns, strict=True))
        if [cell.casefold() for cell in row[1:]] != names
    ]
    columns = [tuple(column[k] for k in rows) for column in cells.columns]
    return replace(cells, columns=columns, lines=[cells.lines[k] for k in rows])


def _numbers(cells: Cells, decimal: str) -> np.ndarray:
    """Return the series as a matrix, and refuse a cell that is neither missing nor finite."""
    series = []
    for name, column in zip(cells.names[1:], cells.columns[1:], strict=True):
        row = first_non_number(column, decimal)
        if row is None:
            series.append(to_numbers(column, decimal).astype(float))
            row = next(iter(np.flatnonzero(np.isinf(series[-1])).tolist()), None)
        if row is not None:
            raise InputError(
                f"{cells.place(row)}: {column[row]!r} in {name!r} is not a finite number with "
                f"the decimal mark {decimal!r}. Mend it, empty the cell, or pass decimal=."
            )
    return np.column_stack(series)


def _transform(levels: pd.DataFrame, codes: list[int]) -> pd.DataFrame:
    """Apply each series' transformation code, and warn where the result is undefined."""
    transformed, undefined = {}, []
    for (name, series), code in zip(levels.items(), codes, strict=True):
        if code in _LOG_CODES:
            impossible = series <= 0
            series = np.log(series.mask(impossible))
        else:
            impossible = (series.shift() == 0) & (code == _GROWTH_CODE)
            if code == _GROWTH_CODE:
                series = series / series.shift().mask(impossible) - 1
        if impossible.any():
            undefined.append(f"{name} in {impossible.idxmax()}")
        for _ in range(_DIFFERENCES[code]):
            series = series.diff()
        transformed[name] = series
    if undefined:
        warn(
            "A log of a value that is not positive, or growth from zero, is left missing: "
            f"{listing(undefined)}."
        )
    return pd.DataFrame(transformed)
