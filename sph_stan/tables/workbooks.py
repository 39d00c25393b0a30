"""One sheet of an Excel workbook, as rows of text."""

import warnings

from sph_stan.errors import InputError, listing, suggestion
from sph_stan.tables.decoding import unreadable_as
from sph_stan.tables.tabs import Rows, Tab
from sph_stan.tables.xls import xls_tabs
from sph_stan.tables.xlsx import xlsx_tabs

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _COMPOUND))


def read_sheet(path: str, raw: bytes, sheet: str | None) -> Rows:
    """Return the rows of one sheet. `sheet` is a name, or counts the visible tabs from 1."""
    way_out = "Save the table as CSV or as .xlsx, with no password."
    with unreadable_as(path, "an Excel workbook", way_out), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        tabs = xlsx_tabs(path, raw) if raw.startswith(_ZIP) else xls_tabs(path, raw)
        return _only_table(path, tabs) if sheet is None else _chosen_table(path, tabs, sheet)


def _only_table(path: str, tabs: list[Tab]) -> Rows:
    """Return the rows of the one visible sheet that has any, and refuse several such sheets."""
    shown = {tab.name: tab.read() for tab in tabs if tab.is_visible and tab.read}
    filled = {name: rows for name, rows in shown.items() if any(map(any, rows))}
    if len(filled) > 1:
        raise InputError(
            f"{path} has several sheets: {listing(list(filled), 20)}. Choose one with --sheet."
        )
    return next(iter(filled.values()), [])


def _chosen_table(path: str, tabs: list[Tab], sheet: str) -> Rows:
    visible = [tab for tab in tabs if tab.is_visible]
    known = {str(place): tab for place, tab in enumerate(visible, 1)}
    known |= {tab.name: tab for tab in tabs}
    tab = known.get(sheet) or known.get(sheet.lstrip("0"))
    if tab is None:
        names = [tab.name for tab in visible]
        hidden = [tab.name for tab in tabs if not tab.is_visible]
        others = f", and the hidden {listing(hidden, 20)}" if hidden else ""
        raise InputError(
            f"{path} has no sheet {sheet!r}, only {listing(names, 20)}{others}."
            f"{suggestion(sheet, names + hidden)}"
        )
    if tab.read is None:
        tables = [tab.name for tab in visible if tab.read]
        raise InputError(
            f"The tab {tab.name!r} of {path} is a chart, or another sheet without cells. Choose "
            f"among {listing(tables, 20)} with --sheet."
        )
    return tab.read()
