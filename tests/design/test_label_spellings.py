"""A label keeps its text, and is found again however new rows spell its number."""

import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sph_stan as sph
from sph_stan.cli import main
from sph_stan.design import from_formula
from sph_stan.design.reading import read_table_for
from sph_stan.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::sph_stan.DataWarning")
LONG_IDS = Path(__file__).parents[1] / "cases" / "long_ids.csv"
ID = 202400000000000001


def design_of(path, formula, **options):
    return from_formula(formula, read_table_for(path, formula, options, ()), **options)


def level_of(design, label):
    name = design.groupings[0].name
    return design.encoder.encode({"x": 0, name: label}).memberships[name].codes[0]


def test_long_ids_beside_a_gap_stay_apart():
    assert design_of(LONG_IDS, "y ~ x + (1 | id)").groupings[0].levels == (*range(ID, ID + 12),)
    assert design_of(LONG_IDS, "y ~ C(id)").columns[0] == f"C(id)[T.{ID + 1}]"
    assert design_of(LONG_IDS, f"y ~ I(id == {ID})").x.sum() == 6
    assert design_of(LONG_IDS, "y ~ x").labels["id"].max() == 11


@pytest.mark.parametrize(
    "formula", ["y ~ x + (1 | plot)", "y ~ . - id - plot + C(plot)", "y ~ relevel(plot, '1.10')"]
)
def test_labels_that_are_equal_as_numbers_stay_apart(formula):
    with pytest.warns(DataWarning, match="'1.1' and '1.10' are different levels of 'plot'"):
        design = design_of(LONG_IDS, formula)
    assert len(np.unique(design.labels["plot"])) == 12
    with pytest.raises(InputError, match="1.1 could be '1.1.*' or '1.1.*Give it as text"):
        design.encoder.encode({"x": 0, "padded": 1, "plot": 1.1})


def test_clusters_are_labels_too():
    with pytest.warns(DataWarning, match="different levels"):
        assert read_table_for(LONG_IDS, "y ~ x", {}, ["plot"])["plot"].nunique() == 12


def test_a_column_that_is_also_a_number_says_what_merged():
    with pytest.warns(DataWarning, match="as a number too, so '1.1' and '1.10' are one level"):
        design = design_of(LONG_IDS, "y ~ plot + (1 | plot)")
    assert (design.columns, len(design.groupings[0].levels)) == (("plot",), 11)
    assert design_of(LONG_IDS, "y ~ padded + (1 | padded)").columns == ("padded",)


@pytest.mark.filterwarnings("ignore")
def test_a_saved_fit_finds_a_padded_level_by_text_and_by_number(tmp_path):
    formula, path = "y ~ x + (1 | padded)", str(tmp_path / "fit.nc")
    assert main(["fit", str(LONG_IDS), formula, "--seed", "1", "--save", path]) == 0
    fit = sph.load(path)
    means = [fit.predict({"x": 0, "padded": label})["mean"].item() for label in ("001", 1, 1.0)]
    assert means[0] == means[1] == means[2]
    assert_allclose(means[0], 2.97, atol=0.1)


def test_other_text_for_the_same_number_says_why_it_is_new():
    design = design_of(LONG_IDS, "y ~ x + (1 | padded)")
    with pytest.warns(DataWarning, match="'01' is taken for a new level.*number.*'001'"):
        assert level_of(design, "01") >= 12
    with pytest.raises(InputError, match="unseen level '01'.*Did you mean '0.*1"):
        design_of(LONG_IDS, "y ~ C(padded)").encoder.encode({"padded": "01"})


def test_text_finds_the_level_of_a_fit_on_numbers():
    frame = pd.read_csv(LONG_IDS)
    assert level_of(from_formula("y ~ x + (1 | padded)", frame), "002") == 1
    assert from_formula("y ~ C(padded)", frame).encoder.encode({"padded": "002"}).x[0, 0] == 1


def test_a_reference_level_is_named_by_its_number():
    design = design_of(LONG_IDS, "y ~ C(padded, ref=2)")
    assert design.columns[:2] == ("C(padded, ref=2)[T.001]", "C(padded, ref=2)[T.003]")
    assert_array_equal(design.encoder.encode({"padded": [1, 2]}).x[:, 0], [1, 0])


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["10", "9", "100"], ["9", "10", "100"]),
        (["10,0", "9,0", "1e+05"], ["9", "10", "100000"]),
        (["010", "9", "12E3"], ["9", "010", "12E3"]),
        ([f"{ID + 1},0", f"{ID},0", "3"], ["3", f"{ID},0", f"{ID + 1},0"]),
        (["1,5", "2", "3"], ["1.5", "2", "3"]),
        (["1.2", "1.10", "2.1"], ["1.10", "1.2", "2.1"]),
    ],
)
def test_levels_go_by_their_numbers_in_a_file_with_decimal_commas(cells, levels, tmp_path):
    (tmp_path / "t.csv").write_text("y;v\n" + "".join(f"{k},5;{c}\n" for k, c in enumerate(cells)))
    design = design_of(tmp_path / "t.csv", "y ~ 0 + C(v)")
    assert design.columns == tuple(f"C(v)[{level}]" for level in levels)
    assert_array_equal(design.y, [0.5, 1.5, 2.5])


def test_row_names_keep_their_text(tmp_path):
    (tmp_path / "t.csv").write_text(",y,x\n01,1,2\n1,3,5\n")
    assert design_of(tmp_path / "t.csv", "y ~ x").index.tolist() == ["01", "1"]


@settings(max_examples=60)
@given(
    st.lists(
        st.from_regex(r"[019]{1,2}(0{18}[01])?(\.[01]{1,2})?", fullmatch=True),
        min_size=2,
        max_size=6,
        unique=True,
    )
)
def test_every_spelling_in_a_file_is_a_level_that_its_text_finds(tmp_path_factory, cells):
    path = tmp_path_factory.mktemp("labels") / "t.csv"
    path.write_text("y,g\n" + "".join(f"{k},{c}\n" for k, c in enumerate([*cells, *cells, ""])))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*different levels")
        design = design_of(path, "y ~ (1 | g)")
    assert len(design.groupings[0].levels) == len(cells)
    codes = design.groupings[0].rows.codes[: len(cells)]
    assert [level_of(design, cell) for cell in cells] == codes.tolist()


@pytest.mark.parametrize("holder", ["Int64", "object", "decimal", "polars"])
def test_long_ids_in_a_frame_are_a_factor(holder):
    ids = [ID, ID + 1, None, ID]
    if holder == "polars":
        column = pytest.importorskip("polars").Series(ids)
    elif holder == "decimal":
        column = [value and Decimal(value) for value in ids]
    else:
        column = pd.Series(ids, dtype=holder)
    design = from_formula("y ~ C(id)", {"y": [1, 2, 3, 5], "id": column})
    assert (design.columns, design.x[:, 0].tolist()) == ((f"C(id)[T.{ID + 1}]",), [0, 1, 0])
    assert_array_equal(design.encoder.encode({"id": [ID + 1, ID]}).x, [[1], [0]])


def test_ids_that_a_frame_holds_as_floats_are_doubted():
    with pytest.warns(DataWarning, match="'id' holds floating-point numbers too long"):
        from_formula("y ~ (1 | id)", {"y": [1, 2, 3, 5], "id": [2e17, 2e17, 3e17, 3e17]})


def with_others(others, numerals=("1973", "1974", "1975")):
    values = [*numerals, *others] * 3
    return {"y": np.arange(len(values)), "v": values}


@pytest.mark.parametrize("others", [["1973a", "1973b"], ["P222"], ["c168"], ["3+"], ["007"]])
def test_labels_that_are_mostly_digits_are_a_factor(others):
    assert len(from_formula("y ~ v", with_others(others)).columns) == 2 + len(others)


@pytest.mark.parametrize(("others", "doubt"), [(["rotary"], "'rotary' among"), ([], "as text")])
def test_a_factor_that_could_be_numbers_says_so(others, doubt):
    with pytest.warns(DataWarning, match=f"is a factor with {3 + len(others)} levels.*{doubt}"):
        from_formula("y ~ v", with_others(others))


@pytest.mark.parametrize(
    "slip", ["197O", "l975", "12kg", "12 years", "<5", "?", "n.d.", "unknown", "1974*", "19..7"]
)
def test_a_mistyped_number_is_refused_but_a_category_is_not(slip):
    data = with_others([slip])
    with pytest.raises(InputError, match="read as (text|numbers)"):
        from_formula("y ~ v", data)
    assert len(from_formula("y ~ v", data | {"v": pd.Categorical(data["v"])}).columns) == 3


def test_one_stray_among_measurements_is_refused():
    for values in (["12q", *map(str, range(20))], ["P222", "1.5", "2.5"] * 7):
        with pytest.raises(InputError, match=f"read as text.*'{values[0]}'"):
            from_formula("y ~ v", {"y": np.arange(21), "v": values})


def test_a_lone_intercept_by_group_needs_no_brackets(data):
    bare, usual = (from_formula(formula, data) for formula in ("y ~ 1 | g", "y ~ (1 | g)"))
    assert bare.terms == usual.terms == ["Intercept"]
    assert bare.encoder.groupings == usual.encoder.groupings != ()
    with pytest.raises(InputError, match="own brackets"):
        from_formula("y ~ x | g", data)


def test_a_callers_own_link_function_still_comes_first(data):
    design = from_formula("y ~ plogis(x)", data, context={"plogis": np.negative})
    assert_array_equal(design.x[:, 0], -data.x)
