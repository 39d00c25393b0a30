"""An Excel sheet as rows of text, like the CSV that Excel would save but with every digit."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

from sph_stan.errors import InputError, listing, suggestion
from sph_stan.tables.amounts import CURRENCY
from sph_stan.tables.decoding import optional_reader, unreadable_as

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Rows = list[list[str]]
Sheets = dict[str, tuple[bool, Callable[[], Rows]]]  # whether each is visible, and its reader


class Stored(str):
    """A cell that the file holds as a number, so that its point is no matter of convention."""

    unmarked: str  # the same value and unit, with an exponent in place of the point


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _COMPOUND))


def read_sheet(path: str, raw: bytes, sheet: str | None) -> Rows:
    """`sheet` is a name or counts from 1. Without it, only one visible sheet may hold anything."""
    way_out = "Save the table as CSV or as .xlsx, with no password."
    with unreadable_as(path, "an Excel workbook", way_out), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        sheets = _xlsx(path, raw) if raw.startswith(_ZIP) else _xls(path, raw)
        names = list(sheets)
        if sheet is None:
            shown = {name: read() for name, (is_visible, read) in sheets.items() if is_visible}
            filled = {name: rows for name, rows in shown.items() if any(map(any, rows))}
            if len(filled) > 1:
                raise InputError(
                    f"{path} has several sheets: {listing(list(filled), 20)}. Choose one with "
                    "--sheet."
                )
            return next(iter(filled.values()), [])
        if sheet not in names and sheet.isdecimal() and 1 <= int(sheet) <= len(names):
            sheet = names[int(sheet) - 1]
        if sheet not in names:
            raise InputError(
                f"{path} has no sheet {sheet!r}, only {listing(names, 20)}."
                f"{suggestion(sheet, names)}"
            )
        return sheets[sheet][1]()


def _xlsx(path: str, raw: bytes) -> Sheets:
    if b"xl/workbook.xml" not in raw:
        raise ValueError("it is another kind of zip archive, or is cut short")
    openpyxl = optional_reader("openpyxl", path)
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)

    def reader(sheet: Any) -> Callable[[], Rows]:
        sheet.reset_dimensions()  # some programs record them wrongly, which would lose rows
        return lambda: [[_text(c.value, c.number_format) for c in row] for row in sheet.rows]

    return {s.title: (s.sheet_state == "visible", reader(s)) for s in book.worksheets}


def _xls(path: str, raw: bytes) -> Sheets:
    xlrd = optional_reader("xlrd", path)
    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())

    def texts(row: list[Any]) -> Iterator[str]:
        for cell in row:
            value, style = cell.value, book.format_map.get(book.xf_list[cell.xf_index].format_key)
            if cell.ctype == xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(value, book.datemode)
                value = moment.time() if value < 1 else moment
            elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                value = bool(value)
            elif cell.ctype == xlrd.XL_CELL_ERROR:
                value = xlrd.error_text_from_code[value]
            yield _text(value, style and style.format_str)

    def reader(sheet: Any) -> Callable[[], Rows]:
        return lambda: [list(texts(row)) for row in sheet.get_rows()]

    return {sheet.name: (not sheet.visibility, reader(sheet)) for sheet in book.sheets()}


def _text(value: Any, style: str | None) -> str:
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(days=1)
    if not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    number, unit = Decimal(repr(value)), ""
    # Padding, colours and locale codes show no unit.
    shown = re.sub(r"[_*].|\[[^$][^]]*\]|\[\$([^]-]*)[^]]*\]", r"\1", style or "").split(";")[0]
    if "%" in shown:
        is_literal = "%" not in re.sub(r'"[^"]*"|\\.', "", shown)
        number, unit = number if is_literal else number.scaleb(2), "%"
    elif money := re.search(CURRENCY, re.sub(r'["\\]', "", shown)):
        unit = money[0]
    digits = f"{number.normalize():f}"
    whole, _, decimals = digits.partition(".")
    cell = Stored(digits + unit)
    cell.unmarked = f"{whole}{decimals}e-{len(decimals)}{unit}" if decimals else str(cell)
    return cell
