import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sph_stan import fred
from sph_stan.errors import DataWarning, InputError

LEVELS = np.array([2.0, 3.0, 5.5, 4.0, 8.0])


def as_published(day):
    return f"{day.month}/{day.day}/{day.year}"


def contents(spell=as_published, start="1959-03-01"):
    days = pd.date_range(start, periods=5, freq="3MS")
    rows = [spell(day) + f",{level}" * 7 for day, level in zip(days, LEVELS, strict=True)]
    head = ["sasdate,a,b,c,d,e,f,g", "factors,0,1,0,1,0,1,0", "transform,1,2,3,4,5,6,7"]
    return "\n".join([*head, *rows, ",,,,,,,", ""])


@pytest.fixture
def read(tmp_path):
    def read(text, written_as="utf-8", **options):
        (tmp_path / "fred.csv").write_text(text, encoding=written_as)
        return fred.read(tmp_path / "fred.csv", **options)

    return read


def test_the_seven_codes(read):
    frame, logs, gap = read(contents()), np.log(LEVELS), [np.nan]
    assert frame.index.equals(pd.period_range("1959Q1", "1960Q1", freq="Q"))
    expected = [
        LEVELS,
        np.r_[gap, np.diff(LEVELS)],
        np.r_[gap * 2, np.diff(LEVELS, 2)],
        logs,
        np.r_[gap, np.diff(logs)],
        np.r_[gap * 2, np.diff(logs, 2)],
        np.r_[gap * 2, np.diff(LEVELS[1:] / LEVELS[:-1] - 1)],
    ]
    assert_allclose(frame.T, expected)
    assert_allclose(read(contents(), transform=False).g, LEVELS)


@pytest.mark.parametrize("start", ["1959-03-01", "1999-06-01", "2011-03-01"])
@pytest.mark.parametrize(
    "spelling",
    ["%m/%d/%y", "%d/%m/%Y", "%d.%m.%y", "%Y-%m-%d 00:00:00", "%Y-%d-%m", "%d-%b-%y", "%b-%y"],
)
def test_date_spellings(read, spelling, start):
    respelled = contents(lambda day: day.strftime(spelling), start)
    assert_frame_equal(read(respelled), read(contents(start=start)))


@pytest.mark.parametrize("transform", [True, False])
def test_a_header_repeated_below_the_codes(read, transform):
    lines = contents().split("\n")
    repeated = "\n".join([*lines[:3], lines[0], *lines[3:]])
    assert_frame_equal(read(repeated, transform=transform), read(contents(), transform=transform))


def test_other_saved_forms(read):
    expected = read(contents())
    serial = contents(lambda day: str((day - pd.Timestamp("1899-12-30")).days))
    quarters = contents(lambda day: str(day.to_period("Q")))
    for text in (serial, quarters, "FRED-QD\n" + contents().replace(",", ";").replace(".", ",")):
        assert_frame_equal(read(text, "utf-16"), expected)


def test_gaps_and_impossible_logs_stay_missing(read):
    assert read(contents().replace("5.5", "")).e.isna().tolist() == [1, 0, 1, 1, 0]
    with pytest.warns(DataWarning, match="d in 1959Q3"):
        frame = read(contents().replace("5.5", "0"))
    assert frame.d.isna().tolist() == [0, 0, 1, 0, 0]
    assert not np.isinf(frame).any(axis=None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12/1/1959", "9/1/1959", "line 7: '9/1/1959' is not the month or quarter after"),
        ("6,7", "6,8", "code of 'g' is '8'"),
        ("transform,1,2,3,4,5,6,7\n", "", "transform=False"),
        ("9/1/1959,5.5", "9/1/1959,n.d.", "line 6: 'n.d.' in 'a'"),
    ],
)
def test_refusals(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(contents().replace(old, new))


@pytest.mark.parametrize(
    ("name", "header_rows", "first", "last"),
    [
        ("fred_qd_2024-03.csv", [1, 2], "1959Q1", "2023Q4"),
        ("fred_md_2024-03.csv", [1], "1959-01", "2024-02"),
    ],
)
def test_published_files(name, header_rows, first, last, shared_file):
    path = shared_file(name)
    levels = pd.read_csv(path, skiprows=header_rows, index_col=0)
    assert_allclose(fred.read(path, transform=False), levels)
    frame = fred.read(path)
    assert (str(frame.index[0]), str(frame.index[-1])) == (first, last)
    assert_allclose(frame.iloc[:, 0], np.log(levels.iloc[:, 0]).diff())
