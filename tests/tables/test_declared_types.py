"""Stata, Parquet, Arrow and polars declare their columns' types, which are kept."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sph_stan.design import from_formula
from sph_stan.errors import DataWarning, InputError
from sph_stan.tables.files import read_table

pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
pytestmark = pytest.mark.filterwarnings("error::sph_stan.DataWarning")
CASES = Path(__file__).parents[1] / "cases"
Y = [1.0, 3.0, 2.0, 5.0]


def test_declared_text_is_a_factor_on_every_row():
    design = from_formula("y ~ state + market", read_table(CASES / "declared_text.parquet"))
    assert design.y.size == 90
    assert design.columns == ("state[T.06]", "state[T.36]", "market[T.EU]", "market[T.NA]")
    stata = from_formula("y ~ state", read_table(CASES / "partly_labelled.dta"))
    assert stata.columns == design.columns[:2]


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_stata])
def test_declared_text_is_converted_only_on_request(write, tmp_path):
    days = ["01/02/2024", "01/03/2024", "", "01/04/2024"]
    write(pd.DataFrame({"y": Y, "v": ["1.125", "NA", "2.250", "3"], "day": days}), tmp_path / "t")
    frame = read_table(tmp_path / "t")
    assert frame.v.tolist() == ["1.125", "NA", "2.250", "3"]
    assert frame.day.isna().tolist() == [False, False, True, False]
    with pytest.raises(InputError, match=r"as\.numeric\(\)"):
        from_formula("y ~ v", frame)
    with pytest.warns(DataWarning, match="undefined .* in row 1"):
        assert_array_equal(from_formula("y ~ as.numeric(v)", frame).x[:, 0], [1.125, 2.25, 3])
    assert read_table(tmp_path / "t", dates="dmy").day[0] == pd.Timestamp("2024-02-01")


@pytest.mark.parametrize("name", ["partly_labelled", "repeated_label"])
def test_stata_labels_do_not_stand_in_the_way_of_a_slope(name):
    design = from_formula("y ~ trust", read_table(CASES / f"{name}.dta"))
    assert_allclose(np.polyfit(design.x[:, 0], design.y, 1)[0], 0.46, atol=0.005)


def test_stata_codes_with_one_label_stay_apart():
    design = from_formula("y ~ region", read_table(CASES / "repeated_label.dta"))
    assert design.columns == ("region[T.other (2)]", "region[T.other (3)]")


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata_labels_are_found_under_a_name_of_their_own(version, tmp_path):
    path, frame = tmp_path / "t.dta", pd.DataFrame({"y": Y, "arm": [2, 1, 2, 1], "set": 1})
    frame.to_stata(path, value_labels={"arm": {1: "placebo", 2: "drug"}}, version=version)
    before, after = path.read_bytes().split(b"arm\0", 1)
    path.write_bytes(before + b"arm\0" + after.replace(b"arm\0", b"set\0"))
    assert read_table(path)[["arm", "set"]].iloc[0].tolist() == ["drug", 1]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="Rscript is not installed")
def test_old_stata_files_that_r_writes(tmp_path):
    code = """d <- data.frame(y = 1:3, arm = factor(c("b", "a", "b"), c("b", "a")), z = 3:1)
        for (v in c(6, 7, 8, 10)) foreign::write.dta(d, paste0(v, ".dta"), version = v)"""
    subprocess.run(["Rscript", "-e", code], cwd=tmp_path, check=True)
    for version in (6, 7, 8, 10):
        design = from_formula("y ~ arm + z", read_table(tmp_path / f"{version}.dta"))
        assert design.columns == ("arm[T.a]", "z")


@pytest.mark.parametrize(
    "labels", [{9: "other"}, {5: "Don't know"}, {1: "a", 2: "b", 4: "d", 5: "e", 9: "i"}]
)
def test_stata_numbers_that_may_be_codes_are_named_when_used(labels, tmp_path):
    last = [9] if 9 in labels else [4]
    frame = pd.DataFrame({"y": [*Y, 0, 7], "x": range(6), "v": [1, 2, 3, 4, 5, *last]})
    frame.to_stata(tmp_path / "t.dta", value_labels={"v": labels})
    assert from_formula("y ~ x", read_table(tmp_path / "t.dta")).columns == ("x",)
    with pytest.warns(DataWarning, match="'v' has labels at only some"):
        assert from_formula("y ~ v", read_table(tmp_path / "t.dta")).columns == ("v",)


def test_an_ordered_dictionary_keeps_its_order(tmp_path):
    def dictionary(codes, ordered=True):
        return pa.DictionaryArray.from_arrays(codes, ["lo", "mid", "hi"], ordered=ordered)

    column = pa.chunked_array([dictionary([2, 0]), dictionary([1, None])])
    frame = pa.table({"y": Y, "v": column}).to_pandas(types_mapper=pd.ArrowDtype)
    frame.to_parquet(tmp_path / "arrow")
    levels = pl.Series(["hi", "lo", "mid", None], dtype=pl.Enum(["lo", "mid", "hi"]))
    pl.DataFrame({"y": Y, "v": levels}).write_parquet(tmp_path / "polars")
    files = [read_table(tmp_path / name) for name in ("arrow", "polars")]
    for data in (frame, {"y": Y, "v": column}, *files):
        design = from_formula("y ~ v", data)
        assert design.columns == ("v[T.mid]", "v[T.hi]")
        assert_array_equal(design.x, [[0, 1], [0, 0], [1, 0]])
    unordered = {"y": Y, "v": dictionary([2, 0, 1, 1], ordered=False)}
    assert from_formula("y ~ v", unordered).columns == ("v[T.lo]", "v[T.mid]")


def test_long_ids_beside_a_gap_in_parquet_stay_apart(tmp_path):
    pl.DataFrame({"y": Y, "id": [2**60, 2**60 + 1, None, 2**60]}).write_parquet(tmp_path / "t")
    assert_array_equal(from_formula("y ~ C(id)", read_table(tmp_path / "t")).x, [[0], [1], [0]])


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_polars_times_keep_their_zone(zone):
    times = pd.date_range("2024-01-09 22:00", periods=4, freq="h", tz=zone)
    frame = pd.DataFrame({"y": Y, "v": times})
    theirs, formula = pl.from_pandas(frame), "y ~ I(v >= '2024-01-10') + C(as.Date(v)) + v"
    expected = from_formula(formula, frame).x
    assert_array_equal(expected[:, :2].T, [[0, 0, 1, 1]] * 2)
    for data in (theirs, {"y": Y, "v": theirs["v"]}):
        assert_array_equal(from_formula(formula, data).x, expected)
