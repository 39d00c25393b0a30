"""The one writer of CSV files, whose text a spreadsheet shows and never runs."""

import csv
import os
from typing import Any

import pandas as pd

from sph_stan.support.writing import replacing

_FORMULA_STARTS = tuple("=+-@")


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as CSV. Each level of the index becomes a column, under its name."""
    flat = table.reset_index(allow_duplicates=True)
    names = [_as_inert(name) for name in flat.columns]
    flat = flat.set_axis(range(len(names)), axis=1)
    texts = [str(name) for name in names]
    for place, column in list(flat.items()):
        if column.dtype.kind not in "biufmM":
            flat[place] = pd.Series([_as_inert(cell) for cell in column], dtype=object)
            texts += map(str, flat[place])
    text = "".join(texts)
    with replacing(path) as draft:
        flat.to_csv(
            draft,
            header=names,
            index=False,
            # Without a byte-order mark, Excel garbles accents.
            encoding="utf-8" if text.isascii() else "utf-8-sig",
            # Python may leave a carriage return unquoted, where it would start a new row.
            quoting=csv.QUOTE_NONNUMERIC if "\r" in text else csv.QUOTE_MINIMAL,
        )


def _as_inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run. A number keeps its sign."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
