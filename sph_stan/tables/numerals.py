"""Numbers as files spell them: with a decimal point or comma, and with or without grouping."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sph_stan.errors import InputError
from sph_stan.tables.amounts import Amount, clashing_units, split_amounts, unit_of
from sph_stan.tables.cells import NO_NUMBER, Cells
from sph_stan.tables.factor_labels import LARGEST_EXACT
from sph_stan.tables.sheet_cells import Stored

_SPACES = " '\u2019\u00a0\u202f"
_GROUP_MARKS = {".": "," + _SPACES, ",": "." + _SPACES}
_PATTERNS = {
    mark: re.compile(
        rf"[-+\u2212]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+\u2212]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})+(?:[{mark}][0-9]*)?|Inf|inf|Infinity"
        + (r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}(?:\.[0-9]*)?)" if mark == "." else ")")  # lakhs
    )
    for mark, groups in _GROUP_MARKS.items()
}
_TO_PYTHON = {
    mark: str.maketrans({**dict.fromkeys(groups), mark: ".", "\u2212": "-"})
    for mark, groups in _GROUP_MARKS.items()
}


def first_non_number(column: Sequence[str], decimal: str) -> int | None:
    """Return the place of the first cell that is neither a number nor missing, if there is one."""
    matches = _PATTERNS[decimal].fullmatch
    return next((k for k, c in enumerate(column) if not (matches(c) or c in NO_NUMBER)), None)


def to_numbers(column: Sequence[str], decimal: str) -> np.ndarray:
    """Convert a column in which `first_non_number` finds nothing. Whole numbers stay integers."""
    text = "\n".join("nan" if cell in NO_NUMBER else cell for cell in column)
    text = text.translate(_TO_PYTHON[decimal])
    is_whole = not re.search(r"[^-+0-9\n]|[0-9]{19}", text)
    return np.array(text.split("\n"), dtype=np.int64 if is_whole else float)


def with_every_digit(column: Sequence[str], numbers: np.ndarray) -> np.ndarray:
    """Return `numbers`, or Python's integers if they are whole and too long for a float.

    That keeps the digits of long ids in a column that has a missing value.
    """
    if numbers.dtype.kind != "f" or not (np.abs(numbers) >= LARGEST_EXACT).any():
        return numbers
    if not all(cell in NO_NUMBER or re.fullmatch(r"[-+]?[0-9]{1,300}", cell) for cell in column):
        return numbers
    return np.array([None if cell in NO_NUMBER else int(cell) for cell in column], dtype=object)


def read_numbers(cells: Cells, given: str | None) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Return the columns that hold numbers, and the units of those that show one."""
    cells = unmarked(cells)
    columns = dict(zip(cells.names, cells.columns, strict=True))
    marks = {name: _possible_marks(column) for name, column in columns.items()}
    split = {name: split_amounts(c, NO_NUMBER) for name, c in columns.items() if not marks[name]}
    amounts = {name: column for name, column in split.items() if column}
    of_amounts = [_possible_marks([a.numeral for a in column]) for column in amounts.values()]
    proven = {found for found in [*marks.values(), *of_amounts] if len(found) == 1}
    agreed = given or (proven.pop() if len(proven) == 1 else None)
    mark = decimal_mark(cells, given, agreed)
    numbers = {name: to_numbers(c, mark) for name, c in columns.items() if mark in marks[name]}
    units = {}
    for name, column in amounts.items():
        with suppress(ValueError):  # it stays text, and a model that uses it says why
            numbers[name] = amount_values(columns[name], column, agreed)
            units[name] = unit_of(column)
    return numbers, units


def unmarked(cells: Cells) -> Cells:
    """Respell the numbers that a workbook stores, so that either decimal mark reads them."""
    columns = [
        tuple(c.unmarked if isinstance(c, Stored) else c for c in one) for one in cells.columns
    ]
    return replace(cells, columns=columns)


def _possible_marks(column: Sequence[str]) -> str:
    """Return the decimal marks with which the whole column reads as numbers."""
    return "".join(mark for mark in ".," if first_non_number(column, mark) is None)


def amount_values(
    texts: Sequence[str], amounts: Sequence[Amount], usual_mark: str | None = None
) -> np.ndarray:
    """Return the amounts in the units shown, or raise a ValueError that says why not."""
    if clash := clashing_units(amounts):
        raise ValueError(
            f"it mixes currencies or units, as in {texts[clash[0]]!r} and {texts[clash[1]]!r}. "
            "Convert them to one"
        )
    numerals = [amount.numeral for amount in amounts]
    marks = _possible_marks(numerals)
    if not marks:
        examples = dict.fromkeys(texts[first_non_number(numerals, mark) or 0] for mark in ".,")
        raise ValueError(f"no one decimal mark suits {' and '.join(map(repr, examples))}")
    ambiguous = next((k for k, n in enumerate(numerals) if re.search(r"\d[.,]", n)), None)
    if len(marks) == 1 or ambiguous is None:
        return to_numbers(numerals, marks[0])
    if not usual_mark and "," in numerals[ambiguous] and unit_of(amounts) in ("$", "£", "¥", "₹"):
        usual_mark = "."
    if not usual_mark:
        raise ValueError(
            f"in {texts[ambiguous]!r} the mark could set off decimals or thousands. For a file, "
            "name the decimal mark with --decimal '.' or --decimal ','"
        )
    return to_numbers(numerals, usual_mark)


def decimal_mark(cells: Cells, given: str | None, hint: str | None = None) -> str:
    """Return the decimal mark that the file's numeric columns agree on.

    `hint` decides if the cells could be read either way.
    """
    if given is not None:
        if given not in _PATTERNS:
            raise InputError(f"--decimal takes '.' or ',', not {given!r}.")
        return given
    proof: dict[str, tuple[int, str]] = {}  # for each mark, a cell that only it explains
    ambiguous: dict[str, tuple[int, str]] = {}  # for each mark, a cell such as 1,234
    for column in (c for name, c in zip(cells.names, cells.columns, strict=True) if name):
        joined = "".join(column)
        present = [mark for mark in ".," if mark in joined]
        if all(mark in proof for mark in present):
            continue
        misfit = {mark: first_non_number(column, mark) for mark in ".,"}
        for mark, other in (".,", ",."):
            row = misfit[other]
            if misfit[mark] is None and row is not None:
                proof.setdefault(mark, (row, column[row]))
            elif misfit[mark] is None:
                for row, cell in enumerate(column):
                    if mark in cell and cell not in NO_NUMBER:
                        ambiguous.setdefault(mark, (row, cell))
                        break
    if len(proof) == 2:
        (row, cell), (other_row, other_cell) = proof[","], proof["."]
        raise InputError(
            f"{cells.place(row)}: {cell!r} has a decimal comma, but {other_cell!r} on line "
            f"{cells.lines[other_row]} has a decimal point. Pass --decimal '.' or --decimal ','."
        )
    # In files that are delimited by commas or spaces, points seldom mark thousands.
    if cells.delimiter in ", " and "." in ambiguous:
        if "," not in proof and hint != ",":
            return "."
    elif proof:
        return next(iter(proof))
    if hint and not proof and not (cells.delimiter in ", " and "." in ambiguous):
        return hint
    for row, cell in ambiguous.values():
        raise InputError(
            f"{cells.place(row)}: in {cell!r} the mark could set off decimals or thousands. "
            "Name the decimal mark with --decimal '.' or --decimal ','."
        )
    return "."
