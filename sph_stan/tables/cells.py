"""Delimited text or a sheet as a header and rows of cells."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from sph_stan.errors import InputError
from sph_stan.tables.amounts import split_amount
from sph_stan.tables.censored_cells import split_bounds
from sph_stan.tables.decoding import decode, read_bytes
from sph_stan.tables.sheet_cells import UNCOMPUTED, Uncomputed
from sph_stan.tables.workbooks import is_workbook, read_sheet

_DELIMITERS = "\t;|,"  # a comma loses a tie, as it may be a decimal mark
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SAMPLE_ROWS = 200
_NUMBER_LIKE = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_TOTALS = {"total", "totals", "grand total", "sum", "average", "mean"}

_BLANKS = "NA N/A n/a NaN nan NULL null <NA>"
_ERRORS = "#N/A #DIV/0! #VALUE! #NUM! #REF! #NAME? #NULL! #SPILL! #CALC! #FIELD! #GETTING_DATA"
_GERMAN_ERRORS = "#NV #WERT! #ZAHL! #BEZUG!"

MISSING = frozenset(["", *_BLANKS.split(), *_ERRORS.split(), *_GERMAN_ERRORS.split()])
# These mean "no value" among numbers, but could be levels among words.
NO_NUMBER = MISSING | {".", "None", "na"}


class _Row(NamedTuple):
    """The cells of one row, and the number of the line on which it starts."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Cells:
    """A file's table as text, with the line of the file that each row came from."""

    path: str
    delimiter: str
    names: list[str]  # the first is "" above row names
    columns: list[tuple[str, ...]]
    lines: list[int]

    def place(self, row: int) -> str:
        """Name a row's file and line for a message."""
        return f"{self.path}, line {self.lines[row]}"


def read_cells(path: str | os.PathLike[str], encoding: str | None, delimiter: str | None) -> Cells:
    return cells_of(str(path), read_bytes(path), encoding, delimiter)


def cells_of(
    path: str, raw: bytes, encoding: str | None, delimiter: str | None, sheet: str | None = None
) -> Cells:
    """Split a file's bytes into cells, whether it is delimited text or a workbook."""
    try:
        if is_workbook(raw):
            return _tabulate(path, _sheet_rows(read_sheet(path, raw, sheet)), "", ",")
        return _from_text(path, decode(path, raw, encoding), delimiter)
    except _Unreadable as error:
        raise InputError(f"{path}, line {error.args[0]}: {error.args[1]}") from None


def _sheet_rows(sheet: list[list[str]]) -> list[_Row]:
    """Return a sheet's rows, without those rows and columns that are blank."""
    used = sorted({k for row in sheet for k, cell in enumerate(row) if cell})
    return [
        _Row(line, [row[k] if k < len(row) else "" for k in used])
        for line, row in enumerate(sheet, 1)
        if any(row)
    ]


def _from_text(path: str, text: str, delimiter: str | None) -> Cells:
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):  # Excel's hint
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    delimiter = _DELIMITER_NAMES.get(delimiter or "", delimiter) or _find_delimiter(text)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError(f"--delimiter takes one character, 'tab' or 'space', not {delimiter!r}.")
    return _tabulate(path, list(_split(text, delimiter)), text, delimiter)


class _Unreadable(Exception):
    """An error whose arguments are a line number and what is wrong there."""


def _split(text: str, delimiter: str) -> Iterator[_Row]:
    """Yield the rows of delimited text that are not blank."""
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(delimiter in c and c.count("\n") for c in cells):
                _check_quotes_close(line, reader.line_num, text, delimiter)
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise _Unreadable(line, f"{error}. A quote may be left open.") from None


def _check_quotes_close(first: int, last: int, text: str, delimiter: str) -> None:
    """Refuse a stray quote, which would swallow the rows below it into one cell."""
    lines = islice(io.StringIO(text), first - 1, last)
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise _Unreadable(first, "a quote opens and is not closed.") from None


def _usual_width(rows: list[_Row]) -> tuple[int, int]:
    """Return the commonest number of cells (the larger, in a tie), and how many rows have it."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts.items(), key=lambda item: item[::-1], default=(0, 0))


def _find_delimiter(text: str) -> str:
    """Return the delimiter that splits the first rows most evenly."""
    start = "\n".join(islice(filter(str.strip, text[:2_000_000].split("\n")), _SAMPLE_ROWS))

    def agreement(delimiter: str) -> float:
        """Return the share of rows that split into the same number of cells, or 0 if few do."""
        lines = (line.strip(" ") + "\n" for line in start.split("\n"))
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0
        count = _usual_width([_Row(0, cells) for cells in rows if len(cells) > 1])[1]
        return count / len(rows) if 2 * count >= len(rows) else 0

    best = max(_DELIMITERS, key=agreement)
    if agreement(best):
        return best
    return " " if agreement(" ") else ","


def _tabulate(path: str, rows: list[_Row], text: str, delimiter: str) -> Cells:
    """Find the header among the rows, check the rows below it, and return them as columns."""
    if len(rows) < 2:
        raise InputError(f"{path} has no rows of data.")
    sample = rows[:_SAMPLE_ROWS]
    width = _usual_width([row for row in sample if len(row.cells) > 1] or sample)[0]
    if sum(len(row.cells) == 1 for row in sample) > 0.8 * len(sample):
        width = 1
    used = {k for row in sample for k, cell in enumerate(row.cells[:width]) if cell}
    numeric = [k for k in used if _mostly_numbers(sample[len(sample) // 2 :], k)]
    at = _find_header(sample, used, numeric)
    header, body = rows[at], rows[at + 1 :]
    if not body:
        raise InputError(f"{path} has no rows of data below its header.")
    if any(isinstance(cell, Uncomputed) for cell in header.cells):
        raise _Unreadable(header.line, f"the header has {UNCOMPUTED}")
    _check_is_header(header, numeric)
    names = [str(cell) for cell in header.cells]
    one_short = all(len(row.cells) == len(names) + 1 for row in body)
    if one_short and any(row.cells[-1] for row in body):
        _check_row_names(header, body, text)
        names = ["", *names]
    while not names[-1]:
        names = names[:-1]
    for row in body:
        if len(row.cells) < len(names) or any(row.cells[len(names) :]):
            raise _Unreadable(
                row.line,
                f"{delimiter.join(row.cells)!r:.60} has {len(row.cells)} cells, but the header on "
                f"line {header.line} names {len(names)}. Mend the line, or pass --delimiter if "
                f"cells are not separated by {delimiter!r}.",
            )
    columns = list(islice(zip(*(row.cells for row in body), strict=False), len(names)))
    kept = [k for k, name in enumerate(names) if name or any(columns[k])]
    _check_names([(k, names[k]) for k in kept], header.line)
    lines = [row.line for row in body]
    _check_no_total(columns[kept[0]], lines[-1])
    return Cells(path, delimiter, [names[k] for k in kept], [columns[k] for k in kept], lines)


def _is_number(cell: str) -> bool:
    cell = next(filter(None, split_bounds(cell)), cell) if cell[:1] in "<>\u2264\u2265" else cell
    return bool(_NUMBER_LIKE.fullmatch(cell) or split_amount(cell))


def _mostly_numbers(rows: list[_Row], k: int) -> bool:
    cells = [row.cells[k] for row in rows if k < len(row.cells) and row.cells[k] not in MISSING]
    return 2 * sum(map(_is_number, cells)) > len(cells)


def _find_header(rows: list[_Row], used: set[int], numeric: list[int]) -> int:
    """Return the place of the first row that spans the table.

    A title with the header right below it is skipped.
    """

    def words_above_numbers(row: _Row) -> list[str]:
        cells = [row.cells[k] for k in numeric if k < len(row.cells)]
        if any(map(_is_number, cells)):
            return []
        cells = [cell for cell in cells if not isinstance(cell, Uncomputed)]
        return [c for c in cells if c not in NO_NUMBER and re.search(r"[^\W\d_]|^\W+$", c)]

    for at, row in enumerate(rows[:-1]):
        if 2 * row.filled < len(used) or (row.filled == 1 < len(used) - 1):
            continue
        below = rows[at + 1]
        words = words_above_numbers(below)
        if not words:
            return at
        is_short = row.filled + (not row.cells[0]) < len(used)
        is_title = is_short or below.line > row.line + 1 or row.cells[0].startswith("#")
        if not is_title or below.filled < len(used) - 1:
            raise _Unreadable(
                below.line,
                f"{words[0]!r} stands above numbers, as if this line were a second header or "
                f"held units. Keep one line of names, here or on line {row.line}.",
            )
    return len(rows) - 1


def _check_is_header(header: _Row, numeric: list[int]) -> None:
    """Refuse a header that has values, and not names, above the numeric columns."""
    cells = [header.cells[k] for k in numeric if k < len(header.cells) and header.cells[k]]
    if not all(_is_number(cell) or cell in MISSING for cell in cells):
        return
    if not any(_NUMBER_LIKE.fullmatch(cell) or cell in MISSING for cell in cells):
        return  # "5%" and "95%" are fair names
    counted = [int(cell) for cell in cells if cell.isdecimal()]  # years, or pandas' 0, 1, 2
    if len(counted) < 3 or counted != list(range(counted[0], counted[0] + len(cells))):
        raise _Unreadable(
            header.line,
            f"{cells[0]!r} is a value, not a column name. Add a first line that names the "
            "columns, or pass --delimiter if the names are there.",
        )


def _check_row_names(header: _Row, body: list[_Row], text: str) -> None:
    """Refuse rows that are one cell longer than the header, unless they start with row names.

    R's write.table gives row names no header cell. Any other extra cell would shift the columns.
    """
    first = [row.cells[0] for row in body]
    quoted = next(islice(io.StringIO(text), body[0].line - 1, None)).startswith('"')
    counted = len(header.cells) > 1 and first == [str(k + 1) for k in range(len(first))]
    worded = not any(map(_NUMBER_LIKE.fullmatch, first))
    if len(set(first)) < len(first) or not (quoted or counted or worded):
        raise _Unreadable(
            body[0].line,
            f"the row that starts with {first[0]!r} has one cell more than the header. Name every "
            "column, or pass --delimiter ';' if the commas are decimal marks.",
        )


def _check_no_total(first_column: Sequence[str], line: int) -> None:
    """Refuse a last row that is labelled as a total or an average."""
    last = first_column[-1]
    if last.casefold().rstrip(":") in _TOTALS and first_column.count(last) == 1:
        raise _Unreadable(line, f"{last!r} looks like a summary, not data. Remove it.")


def _check_names(names: list[tuple[int, str]], line: int) -> None:
    """Refuse a repeated name, or a missing one in any column but the first."""
    for k, name in names[1:]:
        if not name:
            raise _Unreadable(line, f"column {k + 1} holds values but has no name. Give it one.")
    for name, count in Counter(name for _, name in names).items():
        if count > 1:
            raise _Unreadable(line, f"{count} columns are named {name!r}. Rename all but one.")
