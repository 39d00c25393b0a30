"""Numbers as files spell them: with a decimal point or comma, and with or without grouping."""

import re
from collections.abc import Sequence

import numpy as np

from sph_stan.errors import InputError
from sph_stan.tables.cells import NO_NUMBER, Cells

_SPACES = " '\u2019\u00a0\u202f"
_GROUP_MARKS = {".": "," + _SPACES, ",": "." + _SPACES}
_PATTERNS = {
    mark: re.compile(
        rf"[-+\u2212]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+\u2212]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})+(?:[{mark}][0-9]*)?|Inf|inf|Infinity)"
    )
    for mark, groups in _GROUP_MARKS.items()
}
_TO_PYTHON = {
    mark: str.maketrans({**dict.fromkeys(groups), mark: ".", "\u2212": "-"})
    for mark, groups in _GROUP_MARKS.items()
}


def first_non_number(column: Sequence[str], decimal: str) -> int | None:
    matches = _PATTERNS[decimal].fullmatch
    return next((k for k, c in enumerate(column) if not (matches(c) or c in NO_NUMBER)), None)


def to_numbers(column: Sequence[str], decimal: str) -> np.ndarray:
    """For a column in which `first_non_number` finds nothing. Whole numbers stay integers."""
    text = "\n".join("nan" if cell in NO_NUMBER else cell for cell in column)
    text = text.translate(_TO_PYTHON[decimal])
    is_whole = not re.search(r"[^-+0-9\n]|[0-9]{19}", text)
    return np.array(text.split("\n"), dtype=np.int64 if is_whole else float)


def decimal_mark(cells: Cells, given: str | None) -> str:
    """The one mark that the file's number columns agree on."""
    if given is not None:
        if given not in _PATTERNS:
            raise InputError(f"--decimal takes '.' or ',', not {given!r}.")
        return given
    proof: dict[str, tuple[int, str]] = {}  # for each mark, a cell that only it explains
    doubts: dict[str, tuple[int, str]] = {}  # for each mark, a cell such as 1,234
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
                        doubts.setdefault(mark, (row, cell))
                        break
    if len(proof) == 2:
        (row, cell), (other_row, other_cell) = proof[","], proof["."]
        raise InputError(
            f"{cells.place(row)}: {cell!r} has a decimal comma, but {other_cell!r} on line "
            f"{cells.lines[other_row]} has a decimal point. Pass --decimal '.' or --decimal ','."
        )
    if cells.delimiter in ", " and "." in doubts:  # in such files, points seldom mark thousands
        if "," not in proof:
            return "."
    elif proof:
        return next(iter(proof))
    for row, cell in doubts.values():
        raise InputError(
            f"{cells.place(row)}: in {cell!r} the mark could set off decimals or thousands. "
            "Name the decimal mark with --decimal '.' or --decimal ','."
        )
    return "."
