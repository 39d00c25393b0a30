"""The few who buy, respond or die are the subject of a study, and no errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sph_stan as sph
from tests.sampling import ENGINES, discounted, fit_and_warnings

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


def sales(seed, share, rows=500):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"offer": np.arange(rows) % 2, "shop": np.arange(rows) // 20})
    buys = np.arange(rows) < max(rng.binomial(rows, share), 3)
    amounts = rng.lognormal(3.5, 1, rows).round(2)
    return table.assign(revenue=rng.permutation(buys * amounts), w=rng.uniform(1, 2, rows))


def test_buyers_are_kept_and_the_line_of_zeros_names_the_mean(case):
    fit, found = fit_and_warnings("revenue ~ offer", case("rare_buyers"))
    assert not fit.outliers()["flagged"].any()
    assert list(found) == ["point_mass"]
    assert "the line is simply that value" in str(found["point_mass"])
    assert "estimand='mean'" in found["point_mass"].advice


@pytest.mark.parametrize("engine", ENGINES)
def test_the_mean_of_rare_buyers(case, engine):
    table = case("rare_buyers")
    fit, found = fit_and_warnings("revenue ~ offer", table, estimand="mean", engine=engine)
    assert_allclose(fit.summary().loc["offer", ["mean", "sd"]], [3.59, 0.63], atol=0.05)
    assert not found


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.floats(0.01, 0.5), st.sampled_from([-9999.0, 1e9]))
def test_the_mean_sets_aside_impossible_values_and_no_buyer(seed, share, value):
    table = sales(seed, share)
    assert discounted("revenue ~ offer", table, estimand="mean") == []
    zeros = table.index[table["revenue"] == 0][:2]
    table.loc[zeros, "revenue"] = value
    assert discounted("revenue ~ offer", table, estimand="mean") == zeros.tolist()


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("", {"weights": "w"}),
        ("", {"cluster": "shop"}),
        ("", {"ar": 1}),
        ("", {"limits": (None, 60)}),
        (" + (1 | shop)", {}),
        (" + (1 | shop)", {"se": "w"}),
    ],
)
def test_the_mean_with_a_code_is_least_squares_without_its_row(terms, options, tmp_path):
    table, formula = sales(0, 0.2), f"revenue ~ offer{terms}"
    plain = sph.fit(formula, table.drop(7), loss="l2", seed=2, **options).summary()
    table.loc[7, "revenue"] = -9999
    fit, found = fit_and_warnings(formula, table, estimand="mean", **options)
    assert (abs(fit.coef - plain["mean"]) < 0.15 * plain["sd"]).all()
    assert fit.outliers().query("flagged")["reason"].to_dict() == {7: "code"}
    assert found["missing_code"].rows == (7,)
    fit.save(tmp_path / "fit.nc")
    assert repr(sph.load(tmp_path / "fit.nc")) == repr(fit)


def test_the_engines_agree_on_the_mean():
    table = sales(0, 0.2)
    table.loc[7, "revenue"] = -9999
    assert sph.cross_check("revenue ~ offer", table, estimand="mean", seed=1).agree


@pytest.mark.parametrize(
    "options", [{"loss": "l1"}, {"alpha": 1}, {"quantile": 0.5}, {"contamination": "learn"}]
)
def test_what_is_no_mean_is_refused_by_name(table, options):
    (name,) = options
    with pytest.raises(sph.InputError, match=f"estimand='mean' does not work with {name}"):
        sph.fit("y ~ a", table, estimand="mean", **options)


def test_patients_who_respond_are_named_with_their_arm_and_the_mean(case):
    table = case("responders")
    warning = fit_and_warnings("change ~ arm", table)[1]["predicted_outliers"]
    assert warning.terms == ("arm",)
    assert "all where 'arm' is 1" in str(warning)
    assert "and -1.1" in str(warning)
    mean = sph.fit("change ~ arm", table, estimand="mean", seed=1).summary()
    assert_allclose(mean.loc["arm", ["mean", "sd"]], [-1.15, 0.43], atol=0.03)


def test_outliers_that_fall_at_random_draw_no_such_warning(table):
    fit, found = fit_and_warnings("y ~ a + b", table.assign(y=table["y"] + 30 * (table.index < 8)))
    assert fit.outliers()["flagged"][:8].all()
    assert not found


def test_a_floor_that_many_rows_share_is_kept_beside_a_commoner_value():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=1000)})
    table["y"] = np.r_[np.full(50, -12.5), np.zeros(200), rng.normal(size=750)]
    assert discounted("y ~ x", table) == []


def test_few_events_are_kept(case):
    assert discounted("log_time ~ x + g", case("few_events"), censored="side") == []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=300)
        logs = 0.5 * x + rng.normal(size=300)
        end = np.quantile(logs, 0.05)
        assert discounted("y ~ x", pd.DataFrame({"x": x, "y": logs}), limits=(None, end)) == []


@pytest.mark.parametrize(
    ("name", "response"), [("rare_events", "event"), ("top_ratings", "rating")]
)
def test_a_response_with_few_values_has_the_sandwich_of_least_squares(case, name, response):
    fit = sph.fit(f"{response} ~ arm", case(name), seed=1)
    theirs = smf.ols(f"{response} ~ arm", case(name)).fit(cov_type="HC2")
    assert_allclose(fit.summary()["sd"], theirs.bse, rtol=0.08)
    assert (abs(fit.coef - theirs.params) < 0.25 * theirs.bse).all()


def test_a_common_value_in_the_middle_is_a_note_and_no_warning():
    rng = np.random.default_rng(0)
    years = np.where(rng.random(900) < 0.33, 12, rng.normal(13, 4, 900).round())
    fit, found = fit_and_warnings("years ~ x", {"years": years, "x": rng.normal(size=900)})
    assert not found
    assert "of 'years' is exactly 12" in " ".join(repr(fit).split())


def test_one_long_count_among_thousands_of_low_ones_does_not_change_the_estimand():
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    counts = np.append(
        np.arange(5, 14), rng.negative_binomial(0.5, 1 / (1 + np.exp(x[9:] / 2 - 1)))
    )
    fit = fit_and_warnings("y ~ x", {"x": x, "y": counts}, draws=500)[0]
    slope, sd = fit.summary().loc["x", ["mean", "sd"]]
    assert abs(slope - np.polyfit(x, counts, 1)[0]) < sd / 2


def test_under_the_mean_unequal_spread_points_to_clusters_and_not_to_a_scale_formula():
    rng, unit = np.random.default_rng(0), np.arange(400) // 5
    x, e = rng.normal(size=(2, 400))
    table = {"x": x, "unit": unit, "y": rng.normal(size=80)[unit] + e * np.exp(x / 2)}
    found = fit_and_warnings("y ~ x + (1 | unit)", table, estimand="mean")[1]["unequal_spread"]
    assert "cluster='unit'" in found.advice and "scale" not in found.advice
