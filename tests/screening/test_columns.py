"""Codes for missing, and values cut off from their column."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.cli import main
from tests.sampling import ENGINES, discounted, fit_and_warnings


def survey(seed=0, n=120):
    """No predictor but `age` has an effect, so the response can expose no wrong value in them."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.uniform(18, 80, n),
            "smoker": rng.integers(2, size=n),
            "visits": rng.poisson(2, n) * (rng.random(n) < 0.3),
            "rating": rng.integers(1, 6, n),
            "g": np.arange(n) % 12,
        },
        dtype=float,
    )
    return table.assign(y=5 + table["age"] / 50 + rng.uniform(-1, 1, n))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "formula", "term", "right", "columns"),
    [
        ("code_in_dummy", "y ~ smoker + z", "smoker", (1.46, 0.21), ("smoker",)),
        ("code_in_both", "after ~ before + z", "before", (0.83, 0.09), ("after", "before")),
    ],
)
def test_a_code_is_set_aside_and_named(case, name, formula, term, right, columns, engine):
    data = case(name)
    fit, found = fit_and_warnings(formula, data, engine=engine)
    assert fit.summary().loc[term, ["mean", "sd"]].tolist() == pytest.approx(right, abs=0.025)
    coded = data.index[(data == -999).any(axis=1)].tolist()
    assert (found["missing_code"].terms, list(found["missing_code"].rows)) == (columns, coded)
    assert f"{columns[0]!r} is -999" in str(found["missing_code"])
    assert fit.outliers().query("flagged")["reason"].to_dict() == dict.fromkeys(coded, "code")


@settings(max_examples=30)
@given(
    st.integers(0, 999),
    st.lists(
        st.sampled_from(["age", "smoker", "visits", "rating", "y"]),
        min_size=1,
        max_size=2,
        unique=True,
    ),
    st.sampled_from([-999, -99, 999, 9998, 999.9, -32768, 1e20]),
    st.integers(2, 70),
)
def test_codes_are_found_in_any_column_and_any_number(seed, columns, code, count):
    table = survey(seed)
    table.loc[: count - 1, columns] = code
    assert discounted("y ~ age + smoker + visits + rating", table) == list(range(count))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ log(rating)", {}),
        ("y ~ age + age:rating", {}),
        ("y ~ poly(rating, 2)", {}),
        ("y ~ age", {"scale": "~ rating"}),
        ("y ~ age + offset(rating / 1000)", {}),
        ("y ~ age", {"weights": "rating"}),
        ("y ~ age + (rating | g)", {}),
        ("y ~ age + rating", {"ar": 1}),
        ("y ~ age + rating", {"prior": "horseshoe"}),
    ],
)
def test_a_code_is_found_however_its_column_enters(formula, options):
    table = survey()
    table.loc[[3, 40, 77], "rating"] = 99
    assert discounted(formula, table, **options) == [3, 40, 77]


def test_two_codes_in_one_column_and_one_that_only_its_sign_betrays():
    table = survey().assign(income=lambda t: 1000 * t["age"])
    table.loc[[0, 1], "rating"], table.loc[2, "rating"], table.loc[3, "income"] = -9, 99, -999
    assert discounted("y ~ rating + income", table) == [0, 1, 2, 3]


@pytest.mark.parametrize(("column", "value"), [("smoker", 100), ("visits", 300), ("age", 4500)])
def test_a_slip_is_set_aside_though_it_agrees_with_the_line(column, value):
    table = survey().assign(y=lambda t: t["y"] - t["age"] / 50)
    table.loc[7, column] = value
    fit, found = fit_and_warnings("y ~ age + smoker + visits", table, draws=300)
    assert f"{column!r} is {value} in row 7" in str(found["cut_off"])
    assert fit.outliers().query("flagged")["reason"].to_dict() == {7: "cut_off"}


def test_a_cut_off_response_is_named_unless_the_predictors_explain_it():
    table = survey()
    table.loc[7, "y"] = 560
    assert "'y' is 560 in row 7" in str(fit_and_warnings("y ~ age", table, draws=300)[1]["cut_off"])
    table.loc[8, "y"] = 561
    assert not discounted("y ~ age + big", table.assign(big=table["y"] > 500))


@pytest.mark.parametrize("seed", range(6))
def test_two_slips_among_twenty_responses_are_discounted_wherever_they_lie(seed):
    x = np.random.default_rng(seed).lognormal(size=(20, 3))
    table = pd.DataFrame(x).add_prefix("x").assign(y=survey(seed, 20)["y"])
    rows = np.argsort(x.sum(axis=1))[-2:]
    table.loc[rows, "y"] *= 100
    assert set(rows) <= set(discounted("y ~ .", table))


@pytest.mark.parametrize(
    "column",
    [
        np.resize([0, 1, 10, 100], 120),
        np.resize([0, 1, 10, 100, 1000, 1e4, 1e5, 1e6, 1e7, 1e8], 10),
        np.resize([0, 25, 50, 75, 99], 120),
        np.resize([0] * 50 + [1] * 9 + [7], 60),
        np.exp(2 * np.random.default_rng(0).normal(size=120)),
    ],
    ids=["doses", "dilutions", "percentages", "counts", "lognormal"],
)
def test_a_design_or_a_skewed_column_keeps_its_rows(column):
    noise = np.random.default_rng(1).uniform(-1, 1, column.size)
    assert not discounted("y ~ x", {"x": 1.0 * column, "y": noise})


def test_a_model_that_allows_for_the_values_keeps_them():
    table = survey()
    table.loc[:9, "rating"] = -999
    assert not discounted("y ~ age + rating + I(rating == -999)", table)
    assert not discounted("y ~ age + C(rating)", table)
    large_unit = survey().assign(age=lambda t: t["age"] + 5000 * (t["g"] == 3))
    assert not discounted("y ~ age + C(g)", large_unit)


def test_a_column_of_little_but_codes_is_refused():
    table = survey(n=12)
    table.loc[2:, "age"] = -999
    with pytest.raises(sph.InputError, match="Nothing is left.*'age'"):
        sph.fit("y ~ age", table)


def test_decisions_are_listed_saved_and_written(case, tmp_path):
    data = case("code_in_both").rename(lambda row: f"p{row}")
    fit = fit_and_warnings("after ~ log(before + 2000) + z", data, draws=300)[0]
    table = fit.decisions()
    assert table.columns.tolist() == ["decision", "outcome", "statistic", "limit", "rows"]
    code = table.set_index("decision").loc["code: before"]
    assert (code["outcome"], code["rows"]) == ("set aside (-999)", ["p40", "p52"])
    assert code["statistic"] > code["limit"]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sph.load(tmp_path / "fit.nc").decisions(), table)

    data.to_csv(tmp_path / "in.csv", index=False)
    flags = ["--draws", "300", "--decisions", str(tmp_path / "out.csv")]
    assert main(["fit", str(tmp_path / "in.csv"), "after ~ before", *flags]) == 0
    written = pd.read_csv(tmp_path / "out.csv", index_col="decision")
    assert written.loc["code: after", "rows"] == "40, 52"


def test_a_nine_in_a_dummy_and_a_code_behind_a_slip_are_found():
    table = survey()
    table.loc[:4, "smoker"] = 9
    table.loc[10:15, "age"] = [999] * 5 + [450]
    assert discounted("y ~ age + smoker", table) == [*range(5), *range(10, 16)]


def test_a_slip_in_a_predictor_of_the_levels_is_named():
    table = survey().assign(size=lambda t: np.where(t["g"] == 2, 1000, t["g"] % 5))
    found = fit_and_warnings("y ~ size + (1 | g)", table, draws=300)[1]["far_row"]
    assert sorted(found.rows) == list(range(2, 120, 12))


@pytest.mark.parametrize(
    ("values", "response"), [([100] * 6, None), ([20, 25], 0.0)], ids=["copies", "on a mass"]
)
def test_far_rows_that_stay_and_decide_a_slope_are_named(values, response):
    table = survey().assign(y=lambda t: np.maximum(t["y"] - 6, 0))
    rows = list(range(len(values)))
    table.loc[rows, "rating"] = values
    table.loc[rows, "y"] = (
        table["y"].mean() + np.arange(len(rows)) / 100 if response is None else response
    )
    found = fit_and_warnings("y ~ rating", table, draws=300)[1]["far_row"]
    assert (sorted(found.rows), found.terms) == (rows, ("rating",))


def test_a_cut_off_response_is_found_in_a_series_that_is_mostly_zero():
    table = survey().assign(y=lambda t: t["y"] * (t["g"] == 0))
    table.loc[50, "y"] = 1e5
    assert discounted("y ~ age", table, ar=1) == [50]


@pytest.mark.parametrize("estimand", ["typical", "mean"])
def test_a_slip_that_is_far_out_only_within_its_unit_is_discounted_or_named(estimand):
    rng, unit = np.random.default_rng(0), np.arange(360) // 6
    x = np.linspace(1, 30, 60)[unit] + rng.normal(size=360) / 20
    table = pd.DataFrame({"x": x, "unit": unit, "y": 5 * x + rng.normal(size=360)})
    table.loc[20, "x"] *= 10
    fit, found = fit_and_warnings("y ~ x + C(unit)", table, estimand=estimand)
    row = fit.outliers().loc[20]
    assert row["flagged"] or (row["influential"] and found["far_row"].rows == (20,))


def test_the_values_of_a_predictor_that_is_mostly_zero_are_not_far_rows():
    rng = np.random.default_rng(0)
    x = np.concatenate([[0.1], rng.uniform(1, 30, 60), np.zeros(939)])
    assert "far_row" not in fit_and_warnings("y ~ x", {"x": x, "y": rng.normal(size=1000)})[1]
