"""Excel, Parquet and Stata files give what the CSV gives."""

import datetime
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sph_stan.design import from_formula
from sph_stan.errors import DataWarning, InputError
from sph_stan.tables.files import read_table

openpyxl, xlwt = pytest.importorskip("openpyxl"), pytest.importorskip("xlwt")
pytest.importorskip("pyarrow")
pytest.importorskip("xlrd")

FRAME = pd.DataFrame(
    {
        "y": [1.234, 2.125, -3.001, 4e-7, 5.5, 6.0],
        "day": pd.date_range("2024-01-01", periods=6, freq="7D"),
        "town": ["Köln", "Bonn", None, "Köln", "Bonn", "Bonn"],
        "cut": ["5%", "10%", "15%", "20%", "2%", "0%"],
        "x": np.array([0.1, 1.1, 2.7, 3.3, np.nan, 9.9], dtype=np.float32),
    }
)


def write_book(path, sheets):
    """Each cell is a value, or a value and its number format."""
    old = path.suffix == ".xls"
    book = xlwt.Workbook() if old else openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name) if old else book.create_sheet(name)
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                value, style = cell if isinstance(cell, tuple) else (cell, "General")
                if old:
                    sheet.write(r, c, value, xlwt.easyxf(num_format_str=style))
                else:
                    sheet.cell(r + 1, c + 1, value).number_format = style
    book.save(path)
    return path


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.astype({"x": str}).astype({"x": float}).to_excel(path / "t.xlsx"),
        lambda path: FRAME.to_parquet(path / "t.parquet"),
        lambda path: FRAME.set_index("day").to_parquet(path / "t.parquet"),
        lambda path: FRAME.to_stata(path / "t.dta", write_index=False, version=114),
        lambda path: FRAME.to_stata(path / "t.dta", write_index=False, version=118),
    ],
)
def test_the_design_is_that_of_the_csv(write, tmp_path):
    write(tmp_path)
    FRAME.to_csv(tmp_path / "plain.csv", index=False)
    paths = tmp_path / "plain.csv", next(tmp_path.glob("t.*"))
    # Parquet and Stata declare "5%" as text, which it stays until a decimal mark is named.
    plain, other = (from_formula("y ~ .", read_table(path, decimal=".")) for path in paths)
    assert plain.columns == other.columns == ("day", "town[T.Köln]", "cut", "x")
    assert_array_equal(np.c_[other.y, other.x], np.c_[plain.y, plain.x])


@pytest.mark.parametrize("name", ["book.xlsx", "book.xls"])
def test_a_sheet_as_people_lay_it_out(name, tmp_path):
    euros, day = "#,##0.00\\ [$€-407]", datetime.datetime(2024, 1, 2)
    rows = [
        ["Sales of 2024"],
        [],
        [None, "day", "cut", "price", "typed", "ok"],
        [None, (day, "mm/dd/yy"), (0.07, "0%"), (1.234, euros), "1,5", True],
        [],
        [None, (day, "d-mmm"), (0.285, "0%"), (-1200, euros), 2.125, False],
    ]
    frame = read_table(write_book(tmp_path / name, {"Data": rows, "Empty": []}))
    assert frame.to_dict("list") == {
        "day": [day, day],
        "cut": [7, 28.5],
        "price": [1.234, -1200],
        "typed": [1.5, 2.125],
        "ok": [True, False],
    }
    with pytest.raises(InputError, match="line 7: 'Total'"):
        read_table(write_book(tmp_path / name, {"Data": [*rows, [None, "Total", 1, 2]]}))
    rows[-1][3] = (5, '"$"#,##0.00_);\\("$"#,##0.00\\)')
    with pytest.raises(InputError, match="mixes currencies"):
        from_formula("cut ~ price", read_table(write_book(tmp_path / name, {"Data": rows})))


def test_choosing_a_sheet(tmp_path):
    path = write_book(tmp_path / "book.xls", {"North": [["y"], [1]], "2024": [["y"], [2]]})
    assert [read_table(path, sheet=s).y[0] for s in ("North", "2024", "1", "2")] == [1, 2, 1, 2]
    with pytest.raises(InputError, match="several sheets: 'North', '2024'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'North'"):
        read_table(path, sheet="north")


def test_stata_years_and_labels(tmp_path):
    frame = pd.DataFrame({"year": pd.to_datetime(["2020", "2021", "2022", "2023"])})
    frame = frame.assign(arm=[2, 1, 2, 1], pay=[10, 99, 30, 40])
    labels = {"arm": {1: "placebo", 2: "drug"}, "pay": {99: "refused"}}
    frame.to_stata(tmp_path / "t.dta", convert_dates={"year": "ty"}, value_labels=labels)
    frame = read_table(tmp_path / "t.dta")
    design = from_formula("year ~ arm", frame)
    assert (design.y[0], design.columns) == (2020, ("arm[T.drug]",))
    with pytest.warns(DataWarning, match="'pay'.*read as numbers, with '99 = refused'"):
        assert_array_equal(from_formula("year ~ pay", frame).x[:, 0], [10, 99, 30, 40])


@pytest.mark.parametrize(
    ("name", "package"), [("t.xlsx", "openpyxl"), ("t.xls", "xlrd"), ("t.parquet", "pyarrow")]
)
def test_damage_and_a_missing_reader_are_named(name, package, tmp_path, monkeypatch):
    path = tmp_path / name
    if package == "pyarrow":
        FRAME.to_parquet(path)
    else:
        write_book(path, {"Data": [["y"], [1]]})
    (tmp_path / "cut").write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="Cannot read .*cut as a"):
        read_table(tmp_path / "cut")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        read_table(path)
