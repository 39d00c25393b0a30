import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from sph_stan.errors import DataWarning, InputError
from sph_stan.tables.decoding import decode
from sph_stan.tables.files import read_table

CLEAN = "y,größe,town\n1.5,1200,Köln\n-2.25,,Bonn\n3,7,Köln\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {"y": [1.5, -2.25, 3], "größe": [1200, np.nan, 7], "town": ["Köln", "Bonn", "Köln"]}
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n,,\r\n\r\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",,", ",NA,").replace(",", " "),
        CLEAN.replace("1200", '"1,200"').replace("-", "−"),
        GERMAN,
        GERMAN.replace("1200", "1.200"),
        "sep=;\n" + GERMAN,
        "Survey of towns\n\n" + CLEAN,
        "Survey,,\nMay 5, 2024\n" + CLEAN,
        "Towns, sizes, and more\n" + GERMAN,
    ],
    ids=range(19),
)
def test_saved_forms_give_the_clean_frame(read, content):
    assert_frame_equal(read(content), EXPECTED)


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from(["a", "€", "µg", "m²", "Zürich", "Łódź", "цена", "-2.5e+00", "7"]),
        min_size=1,
    ),
    st.sampled_from(",;\t "),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
)
def test_unicode_is_never_taken_for_a_code_page(cells, delimiter, encoding):
    text = f"y{delimiter}x\n" + "".join(f"1.25{delimiter}{cell}\n" for cell in cells)
    assert decode("file", text.encode(encoding), None) == text


def test_code_pages(read):
    with pytest.warns(DataWarning, match="read as cp1252"):
        assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    with pytest.warns(DataWarning, match="words such as 'gr\u0161.*mac_roman"):
        read(CLEAN.encode("mac_roman"))
    with pytest.raises(InputError, match=r"line 1.*--encoding"):
        read(CLEAN.encode("mac_roman"), encoding="utf-8")
    assert_frame_equal(read(CLEAN.encode("mac_roman"), encoding="mac_roman"), EXPECTED)


@pytest.mark.parametrize("header", ['"","y","x"', '"y","x"', "Unnamed: 0,y,x"])
def test_row_names_become_the_index(read, header):
    frame = read(header + '\n"4",1,2\n"9",3,4\n')
    assert_frame_equal(frame, pd.DataFrame({"y": [1, 3], "x": [2, 4]}, index=[4, 9]))


def test_logical_and_text_columns(read):
    frame = read("ok,level,code\nTRUE,None,2020_01\nNA,NA,2020_02\nFALSE,high,2020_03\n")
    assert frame.ok.tolist() == [True, pd.NA, False]
    assert frame.level.dropna().tolist() == ["None", "high"]
    assert frame.code[0] == "2020_01"


def test_decimal_settles_a_doubt(read):
    content = "y;x\n1;2\n1.234;3\n"
    with pytest.raises(InputError, match=r"line 3: in '1.234'.*--decimal"):
        read(content)
    assert read(content, decimal=".").y[1] == 1.234
    assert read(content, decimal=",").y[1] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("y,x\n", "no rows"),
        ("y,x\n1,2\n3,4,5\n6,7\n", "line 3.*--delimiter"),
        ("y,x,z\n1,2,3\n4,5,6\n7,8", "line 4"),
        ("y,x\n1.5,2,3\n4.5,5,6\n", "one cell more"),
        ("y\n1,5\n2,5\n", "decimal marks"),
        ("y;x\n1,5;2.5\n2;3\n", "'1,5' has a decimal comma"),
        ('y,x\n1.234,"1,2"\n2.345,"3,4"\n', "--decimal"),
        ("1.5,2\n3,4\n5,6\n", "not a column name"),
        ("y,x\nkg,cm\n1,2\n3,4\n", "one line of names"),
        ("y,x,g\n-,,\n1,2,a\n3,4,b\n", "line 2: '-'.*units"),
        ("y,y\n1,2\n", "named 'y'"),
        ("y,,x\n1,2,3\n", "column 2"),
        ("g,y\na,1\nb,2\nTotal,3\n", "line 4: 'Total'"),
        ('y,g\n1,a\n2,"b\n3,c\n4,d\n', "line 3: a quote"),
        (b"PK\x03\x04", "Save the table as CSV"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_absent_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv")


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    st.lists(st.tuples(st.floats(), st.text('ab ,;"\n').map("<{}>".format)), max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.booleans(),
)
def test_what_pandas_writes_is_read_back_exactly(tmp_path_factory, rows, marks, index):
    frame = pd.DataFrame([(0.5, "first"), *rows], columns=["y", "note"]).assign(n=1)
    path = tmp_path_factory.mktemp("written") / "table.csv"
    frame.to_csv(path, sep=marks[0], decimal=marks[1], index=index)
    assert_frame_equal(read_table(path), frame, check_exact=True)
