"""The tabs of an .xls workbook."""

import io
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

from sph_stan.tables.decoding import optional_reader
from sph_stan.tables.sheet_cells import ERROR, as_duration, cell_text, shows_duration
from sph_stan.tables.tabs import Rows, Tab, fill_merged

_TAB_RECORD, _END_RECORD = 0x85, 0x0A
_WORKSHEET, _BASIC_MODULE = 0, 6


def xls_tabs(path: str, raw: bytes) -> list[Tab]:
    xlrd = optional_reader("xlrd", path)
    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        value, found = cell.value, book.format_map.get(book.xf_list[cell.xf_index].format_key)
        style = found and found.format_str
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return ERROR
        if cell.ctype == xlrd.XL_CELL_DATE and shows_duration(value, style):
            value = as_duration(value)
        elif cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            value = moment.time() if 0 <= value < 1 else moment
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        return cell_text(value, style)

    def read(sheet: Any) -> Rows:
        merged = [(range(top, bottom), left) for top, bottom, left, _ in sheet.merged_cells]
        return fill_merged([[text(cell) for cell in row] for row in sheet.get_rows()], merged)

    tabs = [Tab(sheet.name, not sheet.visibility, partial(read, sheet)) for sheet in book.sheets()]
    if book.biff_version >= 80:
        document = xlrd.compdoc.CompDoc(raw, logfile=io.StringIO())
        stream = document.get_named_stream("Workbook") or document.get_named_stream("Book")
        for place, chart in _charts(stream):
            tabs.insert(place, chart)
    return tabs


def _charts(stream: bytes) -> Iterator[tuple[int, Tab]]:
    """Yield the place and tab of each chart that xlrd leaves out, from the file's list of tabs."""
    start = place = 0
    while (record := struct.unpack_from("<HH", stream, start))[0] != _END_RECORD:
        body, start = stream[start + 4 : start + 4 + record[1]], start + 4 + record[1]
        if record[0] != _TAB_RECORD or body[5] == _BASIC_MODULE:
            continue
        hidden, kind, _, is_wide = body[4:8]
        if kind != _WORKSHEET:
            name = body[8:].decode("utf-16-le" if is_wide & 1 else "latin-1")
            yield place, Tab(name, not hidden & 3, None)
        place += 1
