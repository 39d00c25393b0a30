"""The priors that a fit reports, responses drawn from them, and conflict with the data."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sph_stan as sph
from sph_stan.model.prior_draws import draw_prior
from sph_stan.workflows.pipeline import as_posterior
from tests.sampling import LIMIT, fit_and_warnings, prepared
from tests.twins.events import EventSample
from tests.twins.kinds import FAMILIES, KINDS, Row
from tests.twins.samples import Sample

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")


def numbers(text):
    return [float(each) for each in re.findall(r"-?[\d.]+(?:e[-+]\d+)?", text)]


def test_a_given_prior_is_reported_as_given_and_printed(table):
    prior = sph.Ridge(mean={"a": 2}, sd={"a": 0.5})
    fit = sph.fit("y ~ a + b", table, prior=prior, alpha_prior=(2, 1), seed=1)
    priors = fit.priors()
    assert priors.loc["a", "prior"] == "normal(2, 0.5)"
    assert priors.index[priors["given"]].tolist() == ["a", "<alpha>"]
    assert "normal(2, 0.5) for 'a'; gamma(2, 1) for the square of alpha" in " ".join(
        str(fit).split()
    )


def test_a_default_prior_follows_the_units_and_is_not_printed(fit, table):
    other = sph.fit("y ~ a + b + c", table.assign(a=table["a"] / 100, y=10 * table["y"]), seed=1)
    before, after = (numbers(each.priors().loc["a", "prior"])[1] for each in (fit, other))
    assert after == pytest.approx(1000 * before, rel=0.01)
    assert not fit.priors()["given"].any()
    assert "prior was given" not in str(fit)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "stan"])
def test_every_kind_of_fit_has_a_prior_for_each_parameter_and_draws_from_them(kind):
    row = Row((kind,), units=12, shops=12 if kind == "absorb" else 40)
    fit = (EventSample if row.has(*FAMILIES) else Sample)(row).fit(chains=1, warmup=5, draws=200)[0]
    sampled = {f"<{name}>" for name in fit._posterior.free_parameters() if "contam" not in name}
    assert {*fit.coef.index, *sampled} <= set(fit.priors().index)
    if kind == "absorb":
        with pytest.raises(sph.InputError, match="have no prior"):
            fit.prior_predictive()
    else:
        drawn = fit.prior_predictive(20)
        assert drawn.shape == (20, fit.nobs)
        assert np.isfinite(drawn.to_numpy()).all()


@pytest.mark.parametrize(
    "prior",
    [
        sph.Ridge(),
        sph.Ridge(precision=[[2, 1, 0], [1, 2, 0], [0, 0, 9]]),
        sph.SpikeSlab(inclusion=0.3),
    ],
)
@pytest.mark.parametrize("family", [None, "binomial"])
def test_the_table_describes_the_draws(table, prior, family):
    data, options = table.assign(y=table["y"] > 1 if family else table["y"]), {"family": family}
    data["b"] = 50 * (data["b"] + data["a"])
    ready = prepared("y ~ a + b + c", data, prior=prior, **options)
    rng = np.random.default_rng(0)
    slopes = as_posterior(ready, draw_prior(ready.built.model, rng, 20_000), rng).draws.coef[:, 1:]
    fit = sph.fit("y ~ a + b + c", data, prior=prior, draws=50, seed=1, **options)
    sds = np.array([numbers(text)[-1] for text in fit.priors()["prior"].iloc[1:4]])
    share = 0.3 if prior.sparse else 1.0
    assert_allclose(np.mean(slopes != 0), share, atol=LIMIT * np.sqrt(0.21 / 60_000))
    assert_allclose(
        slopes.std(axis=0), sds * np.sqrt(share), rtol=0.005 + LIMIT * np.sqrt(2.3 / 20_000)
    )


def test_prior_responses_have_the_law_that_the_priors_imply(table):
    prior = sph.Ridge(mean={"Intercept": 5, "a": 1}, sd={"Intercept": 2, "a": 3})
    fit = sph.fit("y ~ a", table, prior=prior, loss="l2", scale=1.5, seed=1)
    drawn, a = fit.prior_predictive(4000), table["a"].to_numpy()
    for row in (a.argmin(), a.argmax()):
        law = stats.norm(5 + a[row], np.sqrt(4 + 9 * a[row] ** 2 + 2.25))
        assert stats.kstest(drawn[row], law.cdf).pvalue > 0.001


@pytest.mark.parametrize("options", [{"scale": "sample"}, {"estimand": "mean"}, {"loss": "l2"}])
def test_a_vague_prior_of_the_scale_does_not_hide_the_others(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(size=2000), "noise": rng.normal(size=2000)})
    prior = sph.Ridge(mean={"Intercept": 5, "a": 1}, sd={"Intercept": 10, "a": 3})
    fit = sph.fit("I(5 + a + noise) ~ a", data, prior=prior, draws=500, seed=1, **options)
    a = data["a"][0]
    law = stats.norm(5 + a, np.sqrt(100 + 9 * a**2 + 1))
    assert stats.kstest(fit.prior_predictive(2000)[0], law.cdf).pvalue > 0.001


def test_a_groups_sd_is_drawn_from_its_stated_law(table):
    data = table.assign(site=np.arange(120) % 12, year=2000 + 5 * table["a"])
    formula, rng = "y ~ year + (year | site)", np.random.default_rng(0)
    ready = prepared(formula, data)
    levels = as_posterior(ready, draw_prior(ready.built.model, rng, 4000), rng).levels["site"]
    priors = sph.fit(formula, data, draws=50, seed=1).priors()["prior"]
    freedom, scale = numbers(priors["<site: sd(year)>"])
    assert (
        stats.kstest(levels.sd[:, 1], lambda x: 2 * stats.t.cdf(x / scale, freedom) - 1).pvalue
        > 0.001
    )
    assert "where year is 199" in priors["<site: sd(Intercept)>"]


@pytest.mark.parametrize("sd", [0.001, 0.1, 1.0])
@pytest.mark.parametrize(("apart", "warns"), [(1.5, False), (7, True)])
def test_the_data_can_contradict_a_prior_however_tight(fit, table, sd, apart, warns):
    free = fit.summary().loc["a"]
    prior = sph.Ridge(mean={"a": free["mean"] + apart * np.hypot(sd, free["sd"])}, sd={"a": sd})
    warned = fit_and_warnings("y ~ a + b + c", table, prior=prior)[1]
    assert ("prior_conflict" in warned) == warns
    if warns:
        found = re.search(r"which is ([\d.]+) standard", str(warned["prior_conflict"]))
        assert float(found[1]) == pytest.approx(7, rel=0.15)


def test_an_earlier_releases_fit_does_not_claim_todays_priors():
    old = sph.load(Path(__file__).parents[1] / "posterior" / "saved" / "format_3_series.nc")
    with pytest.raises(sph.InputError, match="earlier release"):
        old.priors()


def test_a_long_prior_is_printed_whole(table):
    priors = sph.fit("y ~ a + b", table, seed=1, draws=200).priors()
    assert len(priors.loc["Intercept", "prior"]) > 50
    assert priors.loc["Intercept", "prior"] in repr(priors)


@pytest.mark.parametrize(
    ("prior", "idle"),
    [
        (sph.Ridge(mean=1), [("a", "b")]),
        (sph.Ridge(mean={"a": 2, "b": 1}, sd={"a": 1}), [("b",)]),
        (sph.Ridge(mean={"a": 2}, sd={"a": 1}), []),
        (sph.Ridge(mean={"a": 2}, sd="learn"), []),
    ],
)
def test_a_prior_mean_without_an_sd_draws_a_warning(table, prior, idle):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sph.fit("y ~ a + b", table, prior=prior, seed=1, draws=200)
    found = [each.message for each in caught if getattr(each.message, "kind", "") == "idle_prior"]
    assert [each.terms for each in found] == idle


def test_no_response_is_drawn_for_a_row_that_is_set_aside():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 300)
    y = rng.poisson(np.exp(1 + 0.8 * x))
    x[0], y[0] = 14.0, 0
    fit = sph.fit("y ~ x", {"y": y, "x": x}, family="poisson", seed=1)
    assert fit.outliers().loc[0, "reason"] == "leverage"
    assert fit.prior_predictive(20).isna().all().tolist() == [True] + [False] * 299
