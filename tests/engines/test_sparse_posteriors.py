"""Spike-and-slab priors against enumeration, and the horseshoe against importance sampling."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.engines.gibbs import schedule
from sph_stan.model.spec import Sampling
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows.pipeline import sample
from tests.sampling import ENGINES, LIMIT, STAN_ENGINES, assert_moments, mean_and_error, prepared
from tests.truth import (
    Integral,
    Regression,
    enumerate_models,
    gaussian_posterior,
    integrate,
    mixture,
    normal,
)

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
SLAB, SIGMA = 1.5, 1.2


def correlated_table(n, beta):
    """Effects of middling evidence, on columns that compete for them."""
    rng = np.random.default_rng(5)
    x = rng.normal(size=(n, len(beta))) + rng.normal(0.5, 1.0, (n, 1))
    table = pd.DataFrame(x).add_prefix("x")
    return table.assign(y=1 + x @ beta + SIGMA * rng.standard_t(5, n))


def gaussian_enumeration(table, prior, spike=0.0):
    columns = [name for name in table if name != "y"]
    z = table.assign(Intercept=1.0)[["Intercept", *columns]]

    def integral_of(chosen):
        slab = np.isin(columns, [*chosen, *prior.always])
        sd = np.r_[1e3, np.where(slab, prior.slab_sd, spike)]
        mean, covariance, log_evidence = gaussian_posterior(
            z.to_numpy(), table["y"].to_numpy(), SIGMA, 0 * sd, np.diag(sd**2)
        )
        moments = zip(mean, np.sqrt(np.diag(covariance)), strict=True)
        return Integral(dict(zip(z, moments, strict=True)), log_evidence)

    free = [name for name in columns if name not in prior.always]
    return enumerate_models(free, prior.inclusion, integral_of)


def assert_inclusion(fit, exact):
    tolerance = 0.02 if fit.engine == "gibbs" else 0.1
    assert fit.inclusion[list(exact)].to_dict() == pytest.approx(exact, abs=tolerance)


def assert_exact(fit, inclusion, moments):
    assert_inclusion(fit, inclusion)
    assert_moments(fit, moments)
    for name, probability in inclusion.items():
        if 0.01 < probability < 0.99:
            share, error = mean_and_error(fit.draws()[..., fit.coef.index.get_loc(name)] != 0)
            assert abs(share - probability) < LIMIT * error


GAUSSIAN_TABLE = correlated_table(30, [0.9, 0.5, 0.4, 0, 0, 0.2])
GAUSSIAN_PRIORS = {
    "learned q": sph.SpikeSlab(SLAB),
    "sparse q": sph.SpikeSlab(SLAB, inclusion=(1, 6)),
    "fixed q": sph.SpikeSlab(SLAB, inclusion=0.3),
    "always": sph.SpikeSlab(SLAB, always=["x3", "x1"]),
    "unequal slabs": sph.SpikeSlab([3.0, 0.3, 1.0, 0.2, 5.0, 1.0]),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", GAUSSIAN_PRIORS)
def test_least_squares_inclusion_matches_enumeration(name, engine):
    prior = GAUSSIAN_PRIORS[name]
    options = {"prior": prior, "loss": "l2", "scale": SIGMA, "engine": engine, "seed": 1}
    fit = sph.fit("y ~ .", GAUSSIAN_TABLE, draws=10_000 if engine == "gibbs" else None, **options)
    inclusion, moments = gaussian_enumeration(GAUSSIAN_TABLE, prior)
    assert_inclusion(fit, inclusion | dict.fromkeys(prior.always, 1.0))
    if engine == "gibbs":
        assert_exact(fit, inclusion, moments)


@pytest.mark.filterwarnings("ignore:.*nearly as many terms")
def test_more_columns_than_rows_matches_enumeration():
    table, prior = correlated_table(7, [2.0, 0, 0, 1.0, 0, 0, 0, 0, 0]), sph.SpikeSlab(SLAB)
    fit = sph.fit("y ~ .", table, prior=prior, loss="l2", scale=SIGMA, seed=1, draws=10_000)
    assert_exact(fit, *gaussian_enumeration(table, prior))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("spike", [0.05, 0.5])
def test_the_relaxed_prior_itself_is_sampled_exactly(spike, engine):
    prior = sph.SpikeSlab(SLAB, always=["x3"], spike_sd=spike)
    ready = prepared("y ~ .", GAUSSIAN_TABLE, prior=prior, loss="l2", scale=SIGMA).relaxed()
    # Only cross_check gives Gibbs this prior. At this length, 0.02 is five of Stan's errors.
    fit = sph.Fit(Analysis(sample(ready, engine, Sampling(4, 500, 20_000, 1, 1, False, 0.9))))
    inclusion, moments = gaussian_enumeration(GAUSSIAN_TABLE, prior, spike)
    assert_moments(fit, moments)
    assert fit.inclusion[list(inclusion)].to_dict() == pytest.approx(inclusion, abs=0.02)


ROBUST_CASES = {
    "sph": ("y ~ x0 + x1", {}),
    "l1": ("y ~ x0 + x1", {"loss": "l1"}),
    "pseudo_huber": ("y ~ 0 + x0 + x1", {"loss": "pseudo_huber"}),
    "sampled scale": ("y ~ x0 + x1", {"alpha": 1.0, "sample_sigma": True}),
    "weights": ("y ~ 0 + x0 + x1", {"weights": "w"}),
    "gross outlier": ("y ~ 0 + x0 + x1", {}),
    "ar": ("y ~ 0 + x0 + x1", {"alpha": 1.0, "ar": 1}),
    "wild part": ("y ~ 0 + x0 + x1", {"contamination": 0.1}),
}


@cache
def robust_case(name):
    formula, shared = ROBUST_CASES[name]
    table = correlated_table(20, [0.6, 0.4]).assign(w=np.linspace(0.5, 4, 20)).drop(index=9)
    if name in ("gross outlier", "wild part"):
        table.loc[3, "y"] = 1e8
    options = dict(shared, prior=sph.SpikeSlab(SLAB), scale=SIGMA)
    sigma = SIGMA
    if options.pop("sample_sigma", False):
        options["scale"], sigma = "sample", sph.mode(formula, table).sigma

    def integral_of(chosen):
        def log_prior(at):
            return sum(normal(at[term], 0, SLAB) for term in chosen)

        terms = chosen if "~ 0" in formula else ["Intercept", *chosen]
        return integrate(Regression(table, terms, log_prior, sigma=sigma, **shared))

    return formula, table, options, enumerate_models(["x0", "x1"], (1, 1), integral_of)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ROBUST_CASES)
def test_robust_inclusion_matches_quadrature(name, engine):
    formula, table, options, (inclusion, moments) = robust_case(name)
    assert any(0.15 < probability < 0.85 for probability in inclusion.values())
    draws = 5000 if engine == "gibbs" else None
    fit = sph.fit(formula, table, engine=engine, seed=1, draws=draws, **options)
    assert_inclusion(fit, inclusion)
    if engine == "gibbs":
        assert_exact(fit, inclusion, moments)


@pytest.fixture
def refreshing(monkeypatch):
    monkeypatch.setattr(schedule, "selection_aid", lambda model, disagreement: "refreshing")


@pytest.mark.usefixtures("refreshing")
@pytest.mark.parametrize("name", ["sph", "sampled scale", "weights", "ar"])
def test_refreshed_sweeps_leave_a_robust_posterior_exact(name):
    formula, table, options, exact = robust_case(name)
    assert_exact(sph.fit(formula, table, seed=1, draws=5000, **options), *exact)


@pytest.mark.usefixtures("refreshing")
@pytest.mark.parametrize("name", GAUSSIAN_PRIORS)
def test_restless_flips_and_fewer_swaps_match_enumeration(name):
    prior = GAUSSIAN_PRIORS[name]
    options = {"prior": prior, "loss": "l2", "scale": SIGMA, "seed": 1}
    fit = sph.fit("y ~ .", GAUSSIAN_TABLE, draws=20_000, **options)
    assert_exact(fit, *gaussian_enumeration(GAUSSIAN_TABLE, prior))


@pytest.mark.usefixtures("refreshing")
def test_restless_flips_at_even_odds_do_not_move_in_lockstep():
    # So narrow a slab leaves the prior as it is: each of six terms is in with chance one half.
    prior = sph.SpikeSlab(1e-4, inclusion=0.5)
    fit = sph.fit("y ~ .", GAUSSIAN_TABLE, prior=prior, loss="l2", scale=SIGMA, seed=1)
    variance, error = mean_and_error((np.sum(fit.draws()[..., 1:] != 0, axis=-1) - 3.0) ** 2)
    assert abs(variance - 1.5) < LIMIT * error < 0.3


@pytest.mark.parametrize(
    ("columns", "options", "disagreement", "expected"),
    [
        (60, {}, 0.5, "refreshing"),
        (10, {}, 0.5, None),
        (60, {"contamination": "learn"}, 0.5, None),
        (1000, {}, 0.05, "refreshing"),
        (1000, {}, 0.5, "shortlist"),
    ],
)
def test_which_selections_get_an_aid(columns, options, disagreement, expected):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(50, columns))).add_prefix("x")
    table["y"] = 3 * table["x0"] + rng.normal(size=50)
    model = prepared("y ~ .", table, prior="spike_slab", **options).built.model
    assert schedule.selection_aid(model, disagreement) == expected


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_the_horseshoe_matches_importance_sampling(engine):
    table = correlated_table(12, [0.9, 0.3, 0.0])
    options = {"prior": sph.Horseshoe(expected_nonzero=1), "loss": "l2", "scale": SIGMA}
    built = prepared("y ~ .", table, **options).built
    # Piironen and Vehtari (2017): tau0 = p0 / (p - p0) sigma / sqrt(n), and a t(4) slab.
    rng, size = np.random.default_rng(0), 100_000
    tau = np.abs(rng.standard_cauchy((size, 1))) * SIGMA / built.units.y_spread / 2 / np.sqrt(12)
    free = (tau * rng.standard_cauchy((size, 3))) ** 2
    slab = built.model.prior.slab_sd**2 * 4 / rng.chisquare(4, (size, 1))
    variance = np.column_stack([np.full(size, 1e6), free * slab / (free + slab)])
    variance[:, 1:] *= built.units.slope**2
    z = table.assign(Intercept=1.0)[["Intercept", "x0", "x1", "x2"]]
    means, covariances, log_weights = gaussian_posterior(
        z.to_numpy(), table["y"].to_numpy(), SIGMA, np.zeros(4), variance[..., None] * np.eye(4)
    )
    means = np.column_stack([means, np.log(tau)])
    variances = np.column_stack([np.einsum("ijj->ij", covariances), 0 * tau])
    moments = zip(*mixture(log_weights, means, variances), strict=True)
    fit = sph.fit("y ~ .", table, engine=engine, seed=1, **options)
    assert_moments(fit, dict(zip([*z, "log tau"], moments, strict=True)))
