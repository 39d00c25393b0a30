"""The tabs of an .xlsx workbook.

openpyxl streams the cells. In that mode it tells neither which are merged nor which charts are
hidden, so those come from the archive's XML.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree

from sph_stan.errors import InputError
from sph_stan.tables.decoding import optional_reader
from sph_stan.tables.sheet_cells import ERROR, Uncomputed, as_duration, cell_text, shows_duration
from sph_stan.tables.tabs import Rows, Tab, fill_merged

_STRICT = "{http://purl.oclc.org/ooxml/"
_PART_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")


def xlsx_tabs(path: str, raw: bytes) -> list[Tab]:
    if b"xl/workbook.xml" not in raw:
        raise ValueError("it is another kind of zip archive, or is cut short")
    book = _Book(path, raw)
    links = ElementTree.fromstring(book.archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    with_cells = {sheet.title for sheet in book.values.worksheets}
    tabs = []
    for entry in book.contents.iterfind("{*}sheets/{*}sheet"):
        name, target = entry.get("name", ""), targets.get(entry.get(_PART_ID), "")
        part = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
        read = partial(book.read, name, part) if name in with_cells else None
        tabs.append(Tab(name, entry.get("state", "visible") == "visible", read))
    return tabs


class _Book:
    """An open workbook, both as openpyxl reads it and as a zip archive."""

    def __init__(self, path: str, raw: bytes) -> None:
        self.raw, self.archive = raw, zipfile.ZipFile(io.BytesIO(raw))
        self.contents = ElementTree.fromstring(self.archive.read("xl/workbook.xml"))
        if self.contents.tag.startswith(_STRICT):
            raise InputError(
                f"{path} is a Strict Open XML spreadsheet, which cannot be read. Save it as an "
                "ordinary Excel workbook (.xlsx), or as CSV."
            )
        self.openpyxl = optional_reader("openpyxl", path)
        self.values = self._open(data_only=True)

    def _open(self, *, data_only: bool) -> Any:
        return self.openpyxl.load_workbook(
            io.BytesIO(self.raw), read_only=True, data_only=data_only
        )

    def read(self, name: str, part: str) -> Rows:
        """Return the rows of the sheet `name`, whose XML is at `part` in the archive."""
        xml = self.archive.read(part)
        corners = [self.openpyxl.utils.range_boundaries(m.decode()) for m in _MERGED.findall(xml)]
        has_formulas = bool(_FORMULA.search(xml))
        del xml
        rows = [[self._text(cell) for cell in row] for row in _cells(self.values[name])]
        for row, column in self._uncomputed(name) if has_formulas else ():
            rows[row][column] = Uncomputed("=")
        merged = [(range(top - 1, bottom), left - 1) for left, top, _, bottom in corners]
        return fill_merged(rows, merged)

    def _text(self, cell: Any) -> str:
        value, style = cell.value, cell.number_format
        if cell.data_type == "e":
            return ERROR
        if isinstance(value, datetime.datetime):
            days = self.openpyxl.utils.datetime.to_excel(value, self.values.epoch)
            value = as_duration(days) if shows_duration(days, style) else value
        return cell_text(value, style)

    def _uncomputed(self, name: str) -> list[tuple[int, int]]:
        """Return the row and column of each formula that has no true result stored.

        A program that writes formulas leaves their results out, or puts 0 for every one.
        """
        written = _cells(self._open(data_only=False)[name])
        results = {
            (row, column): (cell.value, cell.data_type)
            for row, pair in enumerate(zip(_cells(self.values[name]), written, strict=True))
            for column, (cell, source) in enumerate(zip(*pair, strict=True))
            if source.data_type == "f"
        }
        settings = self.contents.find("{*}calcPr")
        is_stale = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
        if is_stale and all(self._is_zero(value) for value, _ in results.values()):
            return list(results)
        # A result of the type "str" with no value is the empty text.
        return [at for at, (value, kind) in results.items() if value is None and kind != "str"]

    @staticmethod
    def _is_zero(value: Any) -> bool:
        """Return whether a value is zero, as a number, a time or a duration."""
        return value in (0, datetime.time(), datetime.timedelta())


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs record them wrongly, which would lose rows
    return iter(sheet.rows)
