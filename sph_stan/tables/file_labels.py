"""Labels that a file spells in digits, and that reading them as numbers would change or merge."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sph_stan.errors import warn
from sph_stan.tables.cells import NO_NUMBER
from sph_stan.tables.factor_labels import LARGEST_EXACT, as_level, number_in
from sph_stan.tables.sheet_cells import Clock, Stored

_BARE_NUMERAL = re.compile(r"[-+]?[0-9]*[.,]?[0-9]*([eE][0-9]+)?")
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPREADSHEET_DIGITS = 15


class Labels(NamedTuple):
    """The columns that a model uses as labels."""

    only: Collection[str] = ()
    also_numbers: Collection[str] = ()
    response: Collection[str] = ()  # not labels, but columns in which "<1" is a censored number


def as_labels(name: str, cells: Sequence[str], numbers: Any) -> Any:
    """Return the cells as a factor in numeric order, or `numbers` if those lose nothing."""
    values = {text: _exact(text, v) for text, v in _values_by_text(cells, numbers).items()}
    if any(
        isinstance(text, Stored) and abs(v) >= 10**_SPREADSHEET_DIGITS for text, v in values.items()
    ):
        warn(
            f"The workbook stores {name!r} as numbers, of which Excel keeps {_SPREADSHEET_DIGITS} "
            "digits, so longer labels may have merged. Import that column into it as text."
        )
    if twins := _equal_as_numbers(values):
        warn(f"{twins} are different levels of {name!r}. If they are the same, spell them alike.")
    elif not any(_loses_spelling(text, value) for text, value in values.items()):
        return numbers
    order = sorted(values, key=lambda text: (values[text], text))
    place = {text: code for code, text in enumerate(order)}
    codes = np.array([place.get(cell, -1) for cell in cells])
    return pd.Categorical.from_codes(codes, [str(text) for text in order])


def warn_if_merged(name: str, cells: Sequence[str], numbers: Any) -> None:
    """Warn if two different labels are equal as numbers, and so become one level."""
    if twins := _equal_as_numbers(_values_by_text(cells, numbers)):
        warn(
            f"The model uses {name!r} as a number too, so {twins} are one level. To keep them "
            "apart, use the column only as labels."
        )


def _values_by_text(cells: Sequence[str], numbers: Any) -> dict[str, Any]:
    pairs = zip(cells, numbers.tolist(), strict=True)
    return {cell: number for cell, number in pairs if cell not in NO_NUMBER}


def _exact(text: str, value: Any) -> Any:
    """Return `value`, or the number that `text` spells if a float may have rounded it."""
    is_rounded = isinstance(value, float) and abs(value) >= LARGEST_EXACT
    return (is_rounded and number_in(text)) or value


def _equal_as_numbers(values: dict[str, Any]) -> str:
    """Name two texts that have the same value, or return "" if there are none."""
    first: dict[Any, str] = {}
    for text, value in values.items():
        if first.setdefault(value, text) != text:
            return f"{first[value]!r} and {text!r}"
    return ""


def _loses_spelling(text: str, value: Any) -> bool:
    """Return whether reading a label as a number would change it, as with 007 and 1.10.

    7.0, 1e+05, 1,200 and $5 do not count, since they are only how programs write numbers.
    """
    if isinstance(text, Stored):
        return isinstance(text, Clock)
    if not _BARE_NUMERAL.fullmatch(text) or (_GROUPED.fullmatch(text) and abs(value) >= 1000):
        return False
    if isinstance(value, Decimal):  # too long for a float
        return True
    return text.replace(",", ".") not in (str(as_level(value)), f"{as_level(value)}.0")
