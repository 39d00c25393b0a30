"""What only a workbook can hold: merged cells, formulas, times, errors and tabs."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sph_stan.design import from_formula
from sph_stan.design.reading import read_table_for
from sph_stan.errors import DataWarning, InputError
from sph_stan.tables.files import read_table

openpyxl, xlwt = pytest.importorskip("openpyxl"), pytest.importorskip("xlwt")
pytest.importorskip("xlrd")
pytestmark = pytest.mark.filterwarnings("error::sph_stan.DataWarning")
CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture(params=["book.xlsx", "book.xls"])
def path(request, tmp_path):
    return tmp_path / request.param


def write(path, rows, merged=()):
    """A cell is a value, or a value and its format. `merged` has top, bottom, left and right."""
    old = path.suffix == ".xls"
    book = xlwt.Workbook() if old else openpyxl.Workbook()
    sheet = book.add_sheet("Data") if old else book.active
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            value, style = cell if isinstance(cell, tuple) else (cell, "General")
            if not old:
                sheet.cell(r + 1, c + 1, value).number_format = style
            elif str(value).startswith("#"):
                sheet.row(r).set_cell_error(c, value)
            elif value is not None:
                sheet.write(r, c, value, xlwt.easyxf(num_format_str=style))
    for top, bottom, left, right in merged:
        if old:
            sheet.merged_ranges.append((top, bottom, left, right))
        else:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)
    return path


def edit(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in changes:
        assert any(old in part for part in parts.values())
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path


def test_merged_cells_fill_their_rows():
    design = from_formula("y ~ dose", read_table(CASES / "merged_cells.xlsx"))
    assert_array_equal(design.x[:, 0], np.repeat(range(12), 4))


def test_merged_titles_headers_and_tall_records_add_no_rows(path):
    rows = [["Trial"], [], ["y", "x", "site"], [], [1, 5, "a"], [2, 6], [3, 7, "b"], [], [4, 8]]
    tall = [(top, top + 1, k, k) for top in (2, 6) for k in range(3)]
    frame = read_table(write(path, rows, [(0, 1, 0, 2), (4, 5, 2, 2), *tall]))
    assert frame.fillna("").to_dict("list") == {
        "y": [1, 2, 3, 4],
        "x": [5, 6, 7, 8],
        "site": ["a", "a", "b", ""],
    }


def test_half_swapped_dates_are_refused_when_used():
    book = CASES / "half_swapped_dates.xlsx"
    assert from_formula("y ~ 1", read_table(book)).y.size == 70
    for frame in (read_table(book), read_table(book, dates="dmy"), pd.read_excel(book)):
        for formula in ("y ~ day", "y ~ as.Date(day)"):
            with pytest.raises(InputError, match="'day'.* mixes date cells.*'17/01/2023'"):
                from_formula(formula, frame)


def test_other_mixtures_of_dates_and_text_are_read(path):
    def days(*cells):
        rows = [[k, c if isinstance(c, str) else (c, "yyyy-mm-dd")] for k, c in enumerate(cells)]
        return from_formula("y ~ day", read_table(write(path, [["y", "day"], *rows]))).x[:, 0]

    second, twentieth = datetime.datetime(1970, 1, 2), datetime.datetime(1970, 1, 20)
    assert_array_equal(days(second, "1970-01-17", "18 Jan 1970"), [1, 16, 17])
    with pytest.warns(DataWarning, match="mixes date cells"):
        assert_array_equal(days(second, "17/01/1970", twentieth), [1, 16, 19])


def test_formulas_with_no_stored_value_are_named(tmp_path):
    rows = [["y", "x", "z"], [1, 2, "=B2*2"], [4, 3, "=B3*2"], [2, 7, 14]]

    def stored(first, second):
        path = write(tmp_path / "book.xlsx", rows)
        with zipfile.ZipFile(path) as archive:
            xml = archive.read("xl/worksheets/sheet1.xml")
        empty = xml.split(b"B2*2</f>")[1].split(b"</c>")[0]
        pairs = ((b"B2*2</f>", first), (b"B3*2</f>", second))
        return edit(path, *((end + empty, end + b"<v>%s</v>" % value) for end, value in pairs))

    for values in ((b"", b""), (b"0", b"0")):
        frame = read_table(stored(*values))
        assert from_formula("y ~ x", frame).y.size == 3
        with pytest.raises(InputError, match="line 2: 'z' has a formula with no stored value"):
            from_formula("y ~ z", frame)
    with pytest.raises(InputError, match="line 3: 'z' has a formula"):
        read_table_for(stored(b"4", b""), "y ~ x", {}, ["z"])
    assert read_table(stored(b"4", b"0")).z.tolist() == [4, 0, 14]
    blank = edit(stored(b"4", b""), (b'<c r="C3">', b'<c r="C3" t="str">'))
    assert_array_equal(from_formula("y ~ z", read_table(blank)).x[:, 0], [4, 14])


@pytest.mark.parametrize("style", ["[h]:mm:ss", "[mm]:ss", "h:mm", "h:mm AM/PM", "mm:ss.0"])
def test_durations_and_times_of_day_are_days(path, style):
    days = [0, 0.25, 0.354166666666667, 1, 1.5, 61.25]
    frame = read_table(write(path, [["y", "v"], *([k, (v, style)] for k, v in enumerate(days))]))
    assert_allclose(from_formula("y ~ v", frame).x[:, 0], days, rtol=1e-12)


def test_times_of_day_as_labels_keep_their_text(path):
    write(path, [["y", "v"], [1, (0.5, "h:mm")], [2, (0.25, "h:mm")]])
    frame = read_table_for(path, "y ~ C(v)", {}, ())
    assert from_formula("y ~ C(v)", frame).columns == ("C(v)[T.12:00:00]",)


def test_every_error_cell_is_missing(path):
    errors = ["#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"]
    rows = [["y", "x", "g"], [1, 2, "a"], *([0, error, error] for error in errors), [3, 5, "b"]]
    write(path, rows)
    if path.suffix == ".xlsx":
        edit(path, (b"#NUM!", b"#BLOCKED!"))
    for formula in ("y ~ x", "y ~ g"):
        assert from_formula(formula, read_table(path)).y.tolist() == [1, 3]


def test_long_ids_that_a_workbook_stores_as_numbers_are_doubted(path):
    write(path, [["y", "id"], [1, 2.024e17], [2, 3e17]])
    with pytest.warns(DataWarning, match="Excel keeps 15 digits"):
        read_table_for(path, "y ~ (1 | id)", {}, ())


def book_of_tabs(path):
    """Hidden, Chart, North, HiddenChart, South. Each table holds its own name."""
    names = ["Hidden", "Chart", "North", "HiddenChart", "South"]
    if path.suffix == ".xlsx":
        from openpyxl.chart import BarChart

        book = openpyxl.Workbook()
        book.remove(book.active)
        for name in names:
            if "Chart" in name:
                book.create_chartsheet(name).add_chart(BarChart())
            else:
                book.create_sheet(name).append(["tab"])
                book[name].append([name])
            book[name].sheet_state = "hidden" if "Hidden" in name else "visible"
        book.save(path)
        return path
    book = xlwt.Workbook()
    for name in names:
        sheet = book.add_sheet(name)
        sheet.visibility = int("Hidden" in name)
        sheet.write(0, 0, "tab")
        sheet.write(1, 0, name)
    book.save(path)
    raw = path.read_bytes()
    for name in (b"Chart", b"HiddenChart"):  # xlwt writes no charts, so change these tabs' type
        entry = bytes([len(name), 0]) + name
        raw = raw.replace(b"\0" + entry, b"\2" + entry, 1)
    path.write_bytes(raw)
    return path


def test_a_sheets_place_counts_the_visible_tabs(path):
    book_of_tabs(path)
    found = [read_table(path, sheet=sheet).tab[0] for sheet in ("2", "3", "Hidden")]
    assert found == ["North", "South", "Hidden"]
    with pytest.raises(InputError, match="'Chart' of .* is a chart.*'North', 'South'"):
        read_table(path, sheet="1")
    with pytest.raises(InputError, match="no sheet '4', only 'Chart', 'North', 'South', and"):
        read_table(path, sheet="4")


def test_a_strict_workbook_is_named(tmp_path):
    path = write(tmp_path / "book.xlsx", [["y"], [1]])
    usual, strict = (
        b"schemas.openxmlformats.org/spreadsheetml/2006",
        b"purl.oclc.org/ooxml/spreadsheetml",
    )
    with pytest.raises(InputError, match="Strict Open XML.*Save it as"):
        read_table(edit(path, (usual, strict)))
