"""Binomial and count fits as a user meets them, beside statsmodels' GLM."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import sph_stan as sph
from sph_stan.cli import main
from tests.sampling import LIMIT, discounted, fit_and_warnings

BINOMIAL, POISSON, NEGATIVE = ({"family": f} for f in ("binomial", "poisson", "negative_binomial"))


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(0), 1000
    table = pd.DataFrame({"x": rng.normal(size=n), "arm": ["a", "b"] * (n // 2)})
    table = table.assign(site=np.arange(n) % 25, trials=rng.integers(5, 40, n))
    eta = 0.8 * table["x"] + 0.5 * (table["arm"] == "b") - 0.5
    return table.assign(
        event=rng.binomial(1, special.expit(eta)),
        hits=rng.binomial(table["trials"], special.expit(eta)),
        visits=rng.poisson(np.exp(eta + 2)),
        days=rng.negative_binomial(2, 2 / (2 + np.exp(eta + 2))),
    )


def fitted(formula, table, **options):
    return fit_and_warnings(formula, table, **options)[0]


def test_every_way_to_give_a_yes_or_a_no_gives_one_fit(rows):
    first, is_event = fitted("event ~ x", rows, **BINOMIAL), rows["event"] == 1
    labels = np.where(is_event, "yes", "no")
    ordered = pd.Categorical(np.where(is_event, "dead", "well"), ["well", "dead"])
    like_limits = np.where(is_event, ">50", "<50")
    for response in (is_event, labels, like_limits, ordered, rows["event"] + 1):
        assert fitted("event ~ x", rows.assign(event=response), **BINOMIAL).coef.equals(first.coef)
        assert sph.fit_arrays(rows[["x"]], response, seed=1, **BINOMIAL).coef.equals(first.coef)
    assert "The event is event = yes" in str(
        fitted("event ~ x", rows.assign(event=labels), **BINOMIAL)
    )


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["binomial", "poisson", "negative_binomial"]))
def test_a_table_of_frequencies_is_its_rows(seed, family):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 3, 600)
    y = rng.negative_binomial(3, 3 / (3 + np.exp(x / 2)))
    long = pd.DataFrame({"x": x, "y": y > 1 if family == "binomial" else y})
    one = (fit := fitted("y ~ x", long, family=family)).summary()
    other = fitted("y ~ x", long.value_counts().reset_index(), family=family, weights="count")
    assert_allclose((other.coef - one["mean"]) / one["sd"], 0, atol=LIMIT * np.sqrt(2 / 4000))
    assert_allclose(other.summary()["sd"], one["sd"], rtol=0.15)
    assert_allclose(other.effects("x")["mean"], fit.effects("x")["mean"], rtol=0.01)
    with pytest.raises(sph.InputError, match="with all its copies"):
        other.loo()


def test_successes_and_shares_are_one_fit_which_covers_new_responses(rows):
    fit = fitted("cbind(hits, trials - hits) ~ x + arm", rows[:500], **BINOMIAL)
    shares = fitted("I(hits / trials) ~ x + arm", rows[:500], weights="trials", **BINOMIAL)
    assert shares.coef.equals(fit.coef)
    new = rows[500:]
    band = fit.predict(new, 0.8, "response", weights=new["trials"]).mul(new["trials"], axis=0)
    chance = special.expit(0.8 * new["x"] + 0.5 * (new["arm"] == "b") - 0.5)
    exact = stats.binom.ppf([[0.1], [0.9]], new["trials"], chance)
    assert np.abs(band[["lower", "upper"]].T - exact).max(axis=None) < 1.01
    with pytest.raises(sph.InputError, match="needs its number of trials"):
        fit.predict(new, kind="response")


def test_ratios_probabilities_and_their_differences_are_glms(rows):
    fit = fitted("event ~ x + arm", rows, **BINOMIAL)
    peer = smf.logit("event ~ x + arm", rows).fit(disp=0)
    ratios = fit.summary(exponentiate=True)
    assert_allclose(ratios["ratio"], np.exp(peer.params[ratios.index]), rtol=0.01)
    assert_allclose(
        ratios[["lower", "upper"]], np.exp(peer.conf_int().loc[ratios.index]), rtol=0.02
    )
    assert_allclose(fit.predict(rows)["mean"], peer.predict(rows), atol=0.003)
    link = fit.predict(rows[:5], kind="link")["mean"]
    assert_allclose(link, special.logit(peer.predict(rows[:5])), atol=0.02)
    margins = peer.get_margeff(dummy=True)
    effects = fit.effects(["arm", "x"])
    assert_allclose(effects["mean"], margins.margeff, rtol=0.02)
    assert_allclose(effects["sd"], margins.margeff_se, rtol=0.05)
    assert fit.means("arm")["mean"].diff().iloc[1] == pytest.approx(effects["mean"].iloc[0])
    assert f"{ratios.loc['x', 'ratio']:.2f}" in str(sph.table([fit], exponentiate=True))


def test_overdispersion_widens_the_intervals_and_the_fit_says_so(rows):
    fit, warned = fit_and_warnings("days ~ x + arm", rows, **POISSON)
    peer = smf.glm("days ~ x + arm", rows, family=sm.families.Poisson())
    assert_allclose(fit.summary()["sd"], peer.fit(cov_type="HC0").bse[fit.coef.index], rtol=0.1)
    assert "is overdispersed" in str(fit)
    assert set(warned) == {"excess_zeros"}
    narrow = fit_and_warnings("days ~ x + arm", rows, method="posterior", **POISSON)[1]
    assert "too narrow" in str(narrow["overdispersion"])


@pytest.mark.parametrize(("response", "family"), [("visits", POISSON), ("days", NEGATIVE)])
def test_the_right_family_has_no_warning_and_normal_quantile_residuals(rows, response, family):
    fit, warned = fit_and_warnings(f"{response} ~ x + arm", rows, **family)
    assert not warned
    assert "overdispersed" not in str(fit)
    assert stats.kstest(fit.quantile_residuals(), "norm").pvalue > 0.01


def test_the_pictures_show_zeros_that_the_family_lacks(rows):
    table = rows.assign(visits=rows["visits"] * (rows["site"] > 4))
    fit, warned = fit_and_warnings("visits ~ x + arm", table, **POISSON)
    assert "excess_zeros" in warned
    bars = fit.plot("rootogram").axes[0].patches
    assert bars[0].get_height() ** 2 == pytest.approx(np.sum(table["visits"] == 0))
    assert bars[0].get_y() < -5
    points = fit.plot("calibration").axes[0].lines[-1].get_xydata()
    assert_allclose(points.mean(axis=0), table["visits"].mean(), rtol=0.01)


def test_separation_gives_a_finite_estimate_and_names_its_term(rows):
    table = rows.assign(rare=(rows["site"] == 0) & (rows["event"] == 1))
    fit, warned = fit_and_warnings("event ~ x + rare", table, **BINOMIAL)
    assert warned["separation"].terms == ("rare",)
    assert 1 < fit.intervals().iloc[2, 0] < fit.coef.iloc[2] < 40
    assert fit.converged


def test_overdispersion_does_not_widen_what_the_prior_decides(rows):
    table = rows.assign(none=rows["site"] == 0, days=1000 * rows["days"] * (rows["site"] > 0))
    fit = fitted("days ~ x + none", table, **POISSON)
    ratios = fit.summary()["sd"] / fit.summary(method="posterior")["sd"]
    assert ratios["x"] > 50
    assert ratios["none"] == pytest.approx(1, abs=0.01)
    assert fit.intervals().loc["none", "upper"] < 0


def test_a_small_level_of_wild_amounts_gets_its_own_mean(rows):
    rng, is_small = np.random.default_rng(2), rows["site"] == 0
    flow = np.where(is_small, rng.uniform(0.1, 0.3, 1000), rng.lognormal(1, 2, 1000))
    fit = fitted("flow ~ large", rows.assign(flow=flow, large=~is_small), **POISSON)
    small, table = flow[is_small], fit.summary().loc["Intercept"]
    assert table["sd"] == pytest.approx(stats.sem(small) / small.mean(), rel=0.05)
    assert abs(table["mean"] - np.log(small.mean())) < 0.05 * table["sd"]


def test_a_heap_at_a_code_that_could_be_a_count_is_kept_with_a_warning(rows):
    table = rows.assign(days=rows["days"].where(rows["days"] < 80, 0).mask(rows.index < 20, 99))
    fit, warned = fit_and_warnings("days ~ x", table, **NEGATIVE)
    assert warned["heaped_code"].rows == tuple(range(20))
    assert not fit.outliers()["flagged"].any()


def test_amounts_with_absorbed_effects_are_the_pseudo_likelihood(rows):
    table = rows.assign(flow=rows["days"] * np.pi * (rows["site"] > 0))
    fit = fitted("flow ~ x", table, absorb="site", cluster="site", **POISSON)
    kept = table[table["site"] > 0]
    peer = smf.glm("flow ~ x + C(site)", kept, family=sm.families.Poisson())
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": kept["site"]})
    assert fit.nobs == len(kept)
    assert abs(fit.coef["x"] - peer.params["x"]) < 0.1 * peer.bse["x"]
    assert fit.summary().loc["x", "sd"] == pytest.approx(peer.bse["x"], rel=0.2)


@pytest.mark.parametrize(
    ("response", "family", "column", "values"),
    [
        ("event", BINOMIAL, "x", [-999] * 20),
        ("event", BINOMIAL, "event", [9, 9, 9]),
        ("visits", POISSON, "x", [80]),
        ("visits", POISSON, "visits", [-1]),
        ("days", NEGATIVE, "days", [9999, 9999]),
        ("days", NEGATIVE, "x", [26]),
        ("days", POISSON, "x", [26]),
    ],
)
def test_a_wrong_value_is_set_aside(rows, response, family, column, values):
    table, places = rows.copy(), np.flatnonzero(rows["event"] == 0)[: len(values)]
    table.loc[places, column] = values
    assert discounted(f"{response} ~ x + arm", table, **family) == places.tolist()


def test_rare_events_long_tails_and_counts_that_their_exposure_explains_are_kept(rows):
    rng = np.random.default_rng(1)
    surprise = rows.assign(event=(rows["x"] > 2) | (rows["x"] == rows["x"].min()))
    assert not discounted("event ~ x", surprise, **BINOMIAL)
    size = np.append(rng.lognormal(0, 1, 197), [40, 45, 60])
    firms = pd.DataFrame({"size": size, "y": rng.poisson(3 * np.sqrt(size))})
    assert not discounted("y ~ size", firms, **POISSON)
    exposure = np.append(np.ones(199), 5000)
    towns = pd.DataFrame({"people": exposure, "y": rng.poisson(2 * exposure)})
    assert not discounted("y ~ offset(log(people))", towns, **POISSON)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("cbind(hits, trials - hits) ~ x + (1 | site)", BINOMIAL),
        ("arm ~ s(x, k=5)", BINOMIAL),
        ("days ~ x + arm", NEGATIVE | {"prior": "spike_slab"}),
        ("days ~ x", POISSON | {"absorb": "site"}),
    ],
)
def test_a_saved_fit_is_the_same_fit(rows, formula, options, tmp_path):
    (fit := fitted(formula, rows[:300], draws=300, **options)).save(tmp_path / "fit.nc")
    for other in (sph.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert str(other) == str(fit)
        assert_allclose(other.predict(kind="response"), fit.predict(kind="response"))
        assert_allclose(other.predict(rows[-5:]), fit.predict(rows[-5:]))


def test_the_command_line_reads_labels_and_gives_odds_ratios(rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows.assign(event=np.where(rows["event"], "Yes", "No")).to_csv("data.csv", index=False)
    flags = ["--family", "binomial", "--seed", "1", "--exponentiate", "--csv", "out.csv"]
    assert main(["fit", "data.csv", "event ~ x", *flags]) == 0
    expected = np.exp(fitted("event ~ x", rows, **BINOMIAL).coef)
    assert_allclose(pd.read_csv("out.csv")["ratio"], expected)


def test_two_values_with_no_family_fit_a_line_and_name_the_option(rows):
    assert "family='binomial'" in str(fitted("event ~ x", rows))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("visits ~ x", {"family": "gamma"}, "'gamma' is not offered"),
        ("event ~ x", BINOMIAL | {"link": "probit"}, "logit"),
        ("visits ~ x", BINOMIAL, "has two values, but 'visits' has"),
        ("I(hits / trials) ~ x", BINOMIAL, "need their numbers of trials"),
        ("I(0 * event) ~ x", BINOMIAL, "nothing to explain"),
        ("x ~ arm", POISSON, "cannot give"),
        ("I(days / 7.1) ~ x", NEGATIVE, "holds no counts"),
        ("cbind(hits, trials) ~ x", {}, "family='binomial'"),
        ("arm ~ x", {}, "family='binomial'"),
        ("event ~ x", BINOMIAL | {"quantile": 0.5}, "does not work with quantile"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(rows, formula, options, message):
    with pytest.raises(sph.InputError, match=message):
        sph.fit(formula, rows, **options)
