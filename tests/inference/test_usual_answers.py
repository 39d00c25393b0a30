"""Small tables on which an output could easily go wrong, each with its right value."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sph_stan as sph
from tests.sampling import fit_and_warnings

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


def width(table):
    return (table["upper"] - table["lower"]).to_numpy()


def test_clustered_means_do_not_depend_on_the_origin_of_a_year(case):
    tables = (case("far_origin"), case("far_origin").eval("year = year - 2016"))
    fits = [sph.fit("y ~ year + I(year^2) + g", each, cluster="site", seed=1) for each in tables]
    far, near = (fit.means("g") for fit in fits)
    assert_allclose(far["sd"], near["sd"], rtol=0.05)
    assert_allclose(far["sd"], 0.43, rtol=0.2)
    assert_allclose(*(width(f.predict(t[:5])) for f, t in zip(fits, tables, strict=True)), rtol=0.1)
    assert_allclose(pickle.loads(pickle.dumps(far)).contrasts(), far.contrasts())


def test_the_slope_of_a_spline_on_the_original_scale(case):
    table = case("spline_slope")
    fit = sph.fit("log(price) ~ bs(area, df=5)", table, seed=1)
    ends = [fit.predict(table + step, original_scale=True)["mean"].mean() for step in (0.5, -0.5)]
    slope = fit.effects("area", original_scale=True)["mean"].item()
    assert slope == pytest.approx(ends[0] - ends[1], rel=0.01)
    assert slope == pytest.approx(103, rel=0.03)


@pytest.mark.parametrize("unit", [1, 10])
def test_the_slope_of_log1p_where_many_values_are_zero(case, unit):
    table = case("log1p_slope").eval(f"spend = {unit} * spend")
    fit = sph.fit("y ~ log1p(spend)", table, seed=1)
    exact = fit.coef.iloc[1] * np.mean(1 / (1 + table["spend"]))
    assert fit.effects("spend")["mean"].item() == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    "response",
    ["log(101 - score)", "log(max(score) + 1 - score)", "log(score - min(score) + 50 / 2)"],
)
def test_a_reflection_and_a_shift_are_undone(case, response):
    table = case("reflected_log")
    means = sph.fit(f"{response} ~ g", table, seed=1).means("g", original_scale=True)
    assert (abs(means["mean"] - table.groupby("g")["score"].mean()) < means["sd"]).all()
    assert means["mean"].between(means["lower"], means["upper"]).all()


def test_original_scale_means_follow_a_spread_that_differs_by_group():
    rng, group = np.random.default_rng(0), np.arange(3000) % 3
    table = pd.DataFrame({"g": group, "y": np.exp(rng.normal(4, np.take([0.2, 0.9, 0.4], group)))})
    means = sph.fit("log(y) ~ C(g)", table, seed=1, draws=500).means("g", original_scale=True)
    gamma = smf.glm("y ~ C(g)", table, family=sm.families.Gamma(sm.families.links.Log())).fit()
    assert (abs(means["mean"] - gamma.predict({"g": [0, 1, 2]}).to_numpy()) < means["sd"]).all()


def test_the_sides_of_a_response_that_falls_as_its_column_rises(case):
    table = case("censored_flip")
    by_cells = sph.fit("I(-log(cell)) ~ x", table, seed=1)
    assert by_cells.coef["x"] == pytest.approx(-0.84, abs=0.04)
    with pytest.raises(sph.InputError, match="swap left and right"):
        sph.fit("I(-log(conc)) ~ x", table, censored="side")
    swapped = sph.fit("I(-log(conc)) ~ x", table.replace("left", "right"), censored="side", seed=1)
    assert_allclose(swapped.coef, by_cells.coef)


@pytest.mark.parametrize("blank", ["", " ", None])
def test_a_blank_side_is_an_observed_row_unless_others_say_none(case, blank):
    table = case("censored_flip")
    blanks = table.assign(side=table["side"].astype(object).where(table["side"] != "none", blank))
    fits = [sph.fit("log(conc) ~ x", each, censored="side", seed=1) for each in (table, blanks)]
    assert_allclose(fits[0].coef, fits[1].coef)
    table.loc[0, "side"] = blank
    assert sph.fit("log(conc) ~ x", table, censored="side", seed=1).nobs == len(table) - 1


def test_weights_with_a_quantile_say_what_they_mean(case):
    table = case("quantile_weights")
    fit, found = fit_and_warnings("y ~ x", table, weights="w", quantile=0.75)
    assert fit.coef["Intercept"] == pytest.approx(2.31, abs=0.15)
    assert "rq" in str(found["weighted_quantile"])


def test_a_high_quantile_is_not_pushed_out_where_the_spread_is_small(case):
    table, formula = case("growth_chart"), "weight ~ sqrt(age) + I(age^2)"
    fit = sph.fit(formula, table, quantile=0.97, seed=1)
    assert fit.predict({"age": 0.1})["mean"].item() == pytest.approx(7.0, abs=0.3)


def test_a_warning_quotes_what_the_call_that_it_names_gives(case):
    table, formula = case("cliff"), "y ~ a + b + c + f"
    fit, found = fit_and_warnings(formula, table)
    quoted = re.search(
        r"'a' is (\S+) here, and (\S+) for the mean", str(found["predicted_outliers"])
    )
    kept = sph.fit(formula, table, estimand="mean", seed=2).summary().loc["a"]
    assert float(quoted[1]) == pytest.approx(fit.coef["a"], rel=0.005)
    assert float(quoted[2]) == pytest.approx(kept["mean"], abs=0.2 * kept["sd"])


def test_a_warning_quotes_the_fit_without_rows_that_were_kept():
    firms = sm.datasets.grunfeld.load_pandas().data
    formula = "log(invest) ~ log(value) + log(capital) + (1 | firm)"
    warning = fit_and_warnings(formula, firms)[1]["rival_fit"]
    quoted = re.search(r"here, and (\S+) without those rows", str(warning))
    other = sph.fit(formula, firms.drop(list(warning.rows)), seed=2).summary().loc[warning.terms[0]]
    assert float(quoted[1]) == pytest.approx(other["mean"], abs=0.2 * other["sd"])


@pytest.mark.parametrize("loss", ["sph", "l2"])
def test_bad_rows_steer_a_fit_by_about_as_much_as_it_says(table, loss):
    table = table.assign(a=table["a"].mask(table.index == 3, 500.0))
    fit, found = fit_and_warnings("y ~ a + b", table, loss=loss, contamination=0)
    quoted = re.search(r"'a' moves by about (\S+) standard errors", str(found["steered"]))
    other = sph.fit("y ~ a + b", table.drop(3), seed=1).summary().loc["a"]
    assert float(quoted[1]) == pytest.approx(abs(other["mean"] - fit.coef["a"]) / other["sd"], 0.25)


@pytest.mark.parametrize("seed", range(4))
def test_only_a_term_that_rests_on_one_cluster_is_said_to(seed):
    rng, site = np.random.default_rng(0), np.arange(545).repeat(3)
    table = pd.DataFrame({"site": site, "x": rng.normal(size=site.size), "treated": site == 0})
    table["year"] = 2000 + np.arange(site.size) % 3
    table["y"] = table["x"] + rng.normal(size=site.size)
    options = {"cluster": "site", "seed": seed, "draws": 500}
    assert not fit_and_warnings("y ~ x + year + I(year^2)", table, **options)[1]
    (warning,) = fit_and_warnings("y ~ x + treated", table, **options)[1].values()
    assert "rests on a single cluster" in str(warning)
    assert len(warning.terms) == 1


def test_a_factor_that_is_the_whole_model_is_no_cluster():
    rng, country = np.random.default_rng(0), np.arange(60).repeat(10)
    table = pd.DataFrame({"country": country, "continent": country // 10})
    table["y"] = rng.normal(size=60)[country] + 0.2 * rng.normal(size=600)
    advice = str(fit_and_warnings("y ~ C(continent)", table)[1]["autocorrelation"])
    assert "cluster='country'" in advice
    assert "rare_level" in fit_and_warnings("y ~ C(continent)", table, cluster="continent")[1]


@pytest.mark.parametrize("loss", ["sph", "l2"])
def test_weights_that_are_sizes_do_not_inflate_original_scale_means(loss):
    rng, group = np.random.default_rng(0), np.arange(300) % 3
    table = pd.DataFrame({"g": group, "size": np.exp(rng.normal(0, 2, 300))})
    table["y"] = np.exp(rng.normal(group, 0.5))
    fit = sph.fit("log(y) ~ C(g)", table, weights="size", loss=loss, seed=1)
    means = fit.means("g", original_scale=True)
    assert (abs(means["mean"] - np.exp(np.arange(3) + 0.125)) < 3 * means["sd"]).all()
    assert (means["sd"] < 0.25 * means["mean"]).all()


def test_a_narrow_group_gets_its_own_mean_back_from_a_root():
    rng, wide = np.random.default_rng(0), np.arange(500) < 130
    table = pd.DataFrame({"wide": wide, "y": rng.lognormal(np.where(wide, 2.3, -1.7), 0.9)})
    means = sph.fit("sqrt(y) ~ wide", table, seed=1).means("wide", original_scale=True)
    raw = table.groupby("wide")["y"].agg(["mean", "sem"])
    assert (abs(means["mean"].to_numpy() - raw["mean"]) < raw["sem"]).all()


def test_the_sd_of_a_quantile_is_steady_in_a_group_that_is_far_wider():
    wide, found = np.arange(500) < 130, []
    for seed in range(20):
        y = np.random.default_rng(seed).normal(size=500) * np.where(wide, 30, 1)
        fit = sph.fit("y ~ wide", {"y": y, "wide": wide}, quantile=0.25, seed=1, draws=300)
        found.append(fit.summary()["sd"].iloc[1])
    logs = np.log(np.array(found) / (30 * np.sqrt(0.25 * 0.75 / 130) / 0.3178))
    assert abs(logs.mean()) < 3 * logs.std() / np.sqrt(logs.size)
    assert logs.std() < 0.3  # The posterior's own bread gives about 0.5.


@pytest.mark.parametrize("seed", range(3))
def test_a_far_row_lends_no_monte_carlo_error_to_the_other_terms_sandwich(seed):
    rng = np.random.default_rng(0)
    x, z, e = rng.normal(size=(3, 2000))
    z = np.append(300.0, z[1:])
    table = {"x": x, "z": z, "y": x + np.append(0.0, 20 * z[1:]) / 100 + e}
    fit = fit_and_warnings("y ~ x + z", table, estimand="mean", contamination=0, seed=seed)[0]
    theirs = sm.OLS(table["y"], sm.add_constant(np.column_stack([x, z]))).fit(cov_type="HC3")
    # The line's own Monte Carlo error is about 1% of the far row's residual.
    assert np.sqrt(np.diag(fit.vcov())) == pytest.approx(theirs.bse, rel=0.04)
