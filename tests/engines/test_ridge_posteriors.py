"""Every engine against quadrature and closed forms, under normal priors."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from tests.sampling import ENGINES, STAN_ENGINES, assert_moments, assert_same_moments, prepared
from tests.truth import Regression, gaussian_posterior, integrate, mixture, normal

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
DRAWS = {"gibbs": 10_000, "stanli": 2500, "cmdstan": 2500}


def small_table(n=14):
    """Units and centres are far from standard, so that a missed conversion shows."""
    rng = np.random.default_rng(1)
    x = rng.normal(0.7, 2.0, n)
    table = pd.DataFrame({"x": x, "v": 0.1 * x + rng.normal(0, 0.4, n)})
    table["y"] = 2 + 1.5 * x + 1.7 * rng.standard_t(3, n)
    return table.assign(w=rng.uniform(1, 9, n), o=rng.normal(1, 1, n))


def series_with_gap():
    table = small_table(26)
    table["y"] += 3 * np.sin(np.arange(26) / 2) - 2
    # Were the two stretches joined, this jump would pull the autocorrelation down.
    table.loc[[11, 13], "y"] += [6, -6]
    table.loc[12, "y"] = np.nan
    return table


def with_outliers(*values):
    table = small_table()
    table.loc[: len(values) - 1, "y"] = values
    return table


PRECISION = np.array([[9.0, -2.0], [-2.0, 1.0]])


def correlated_prior(first, second):
    def log_prior(at):
        a, b = at[first] - 1.0, at[second] + 0.5
        return -(PRECISION[0, 0] * a**2 + 2 * PRECISION[0, 1] * a * b + PRECISION[1, 1] * b**2) / 2

    return log_prior


def case(formula="y ~ x", table=None, log_prior=None, **options):
    return formula, small_table() if table is None else table, log_prior, options


CASES = {
    "defaults": case(),
    "sph": case(scale=1.7, alpha_prior=(2.0, 1.5)),
    "sph, fixed alpha": case(scale=1.7, alpha=0.6),
    "sph, sampled scale": case(scale="sample"),
    "pseudo_huber": case(loss="pseudo_huber", scale=1.7),
    "pseudo_huber, sampled scale": case(loss="pseudo_huber", alpha=0.6, scale="sample"),
    "l1": case(loss="l1", scale=1.7),
    "l1, sampled scale": case(loss="l1", scale="sample"),
    "l2": case(loss="l2"),
    "l2, fixed scale": case(loss="l2", scale=1.7),
    "no intercept": case("y ~ 0 + x", scale=1.7),
    "no slope": case("y ~ 1", scale=3.0),
    "weights and offset": case(scale=3.0, weights="w", offset="o"),
    "weights, sampled scale": case(scale="sample", alpha=1.0, weights="w"),
    "ridge with a mean": case(
        scale=1.7,
        prior=sph.Ridge(mean=0.8, sd=0.2),
        log_prior=lambda at: normal(at["x"], 0.8, 0.2),
    ),
    "ridge on the intercept": case(
        scale=1.7,
        prior=sph.Ridge(mean={"Intercept": -1.0}, sd={"Intercept": 0.7, "x": 0.5}),
        log_prior=lambda at: normal(at["Intercept"], -1.0, 0.7) + normal(at["x"], 0.0, 0.5),
    ),
    "precision matrix": case(
        "y ~ x + v",
        scale=1.7,
        alpha=1.0,
        prior=sph.Ridge(mean=[1.0, -0.5], precision=PRECISION),
        log_prior=correlated_prior("x", "v"),
    ),
    "precision matrix with the intercept": case(
        scale=1.7,
        prior=sph.Ridge(mean=[1.0, -0.5], precision=PRECISION),
        log_prior=correlated_prior("Intercept", "x"),
    ),
    "ar with a gap": case("y ~ 0 + x", series_with_gap(), scale=2.5, ar=1),
    "ar with weights and an intercept": case(
        table=series_with_gap(),
        loss="l2",
        ar=1,
        weights="w",
        prior=sph.Ridge(sd=[2.0, 3.0]),
        log_prior=lambda at: normal(at["Intercept"], 0, 2.0) + normal(at["x"], 0, 3.0),
    ),
    "gross outliers": case(table=with_outliers(3e9, -1e8), scale=1.7),
    "gross outliers, weights": case(table=with_outliers(3e9, -1e8), scale=3.0, weights="w"),
    "outlier just past the shortcut": case(table=with_outliers(3e6), scale=1.7),
    "gross outliers, fixed alpha": case(table=with_outliers(3e9, 1e8), scale=1.7, alpha=3.0),
    "gross outliers, l1": case(table=with_outliers(3e9, 1e8), scale=1.7, loss="l1"),
    "gross outlier, ar": case("y ~ 0 + x", with_outliers(1.0, 2.0, 30.0), scale=1.7, ar=1),
}


@cache
def exact_moments(name):
    formula, table, log_prior, options = CASES[name]
    terms = formula.removeprefix("y ~ ").split(" + ")
    terms = terms[1:] if terms[0] == "0" else ["Intercept", *(t for t in terms if t != "1")]
    scale = options.get("scale", "auto")
    sampled = scale == "sample" or (scale == "auto" and options.get("loss") == "l2")
    shared = {key: value for key, value in options.items() if key not in ("scale", "prior")}
    if isinstance(scale, str):
        plain = {"scale": "auto", "loss": "sph", "contamination": 0}
        built = prepared(formula, table, **options | plain).built
        scale = built.model.noise.sigma * built.units.sigma_spread
    density = Regression(table, terms, sigma=scale, sample_sigma=sampled, **shared)
    density.log_prior = log_prior or density.log_prior
    return integrate(density).moments


@pytest.mark.filterwarnings("ignore:.*missing")
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES)
def test_engine_matches_quadrature(name, engine):
    formula, table, _, options = CASES[name]
    fit = sph.fit(formula, table, engine=engine, seed=1, draws=DRAWS[engine], **options)
    assert fit.engine == engine
    assert_moments(fit, exact_moments(name))


def wide_table(n, p):
    rng = np.random.default_rng(2)
    x = rng.normal(1.0, 1.0, (n, p)) * rng.uniform(0.5, 3, p)
    return pd.DataFrame(x).add_prefix("x").assign(y=x @ rng.normal(0, 0.5, p) + rng.normal(size=n))


def unit_slopes(table, built):
    """A learned ridge sizes each column by its root mean square about the fit's centre."""
    x = table.drop(columns="y").to_numpy() - built.units.x_centre
    return built.units.y_spread / np.sqrt(np.mean(x**2, axis=0))


def with_ones(table):
    return np.column_stack([np.ones(len(table)), table.drop(columns="y")])


@pytest.mark.parametrize("engine", ENGINES)
def test_more_terms_than_rows_matches_the_closed_form(engine):
    table, sd = wide_table(6, 10), np.linspace(0.3, 1.2, 10)
    prior = sph.Ridge(mean=0.2, sd=sd)
    options = {"loss": "l2", "scale": 0.8, "engine": engine, "draws": DRAWS[engine], "seed": 1}
    fit = sph.fit("y ~ .", table, prior=prior, **options)
    z = with_ones(table)
    mean, covariance, _ = gaussian_posterior(
        z, table["y"].to_numpy(), 0.8, np.r_[0, [0.2] * 10], np.diag(np.r_[1e3, sd] ** 2)
    )
    moments = zip(mean, np.sqrt(np.diag(covariance)), strict=True)
    assert_moments(fit, dict(zip(fit.coef.index, moments, strict=True)))
    # The data pin down only these combinations, which the marginals above barely test.
    fitted = fit.draws().reshape(-1, 11) @ z.T
    assert fitted.std(axis=0) == pytest.approx(np.sqrt(np.diag(z @ covariance @ z.T)), rel=0.05)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("n", "p", "scale"), [(15, 4, 1.0), (15, 4, 6.0), (6, 10, 1.0)])
def test_learned_sd_matches_an_integral_over_it(n, p, scale, engine):
    table = wide_table(n, p)
    options = {"prior": sph.Ridge(sd="learn"), "loss": "l2", "scale": scale}
    built = prepared("y ~ .", table, **options).built
    log_tau = np.linspace(-14, 4, 600)
    tau = np.exp(log_tau)
    sd = np.column_stack([np.full(tau.size, 1e3), np.outer(tau, unit_slopes(table, built))])
    priors = sd[..., None] ** 2 * np.eye(p + 1)
    means, covariances, log_weights = gaussian_posterior(
        with_ones(table), table["y"].to_numpy(), scale, np.zeros(p + 1), priors
    )
    log_weights += normal(tau, 0, built.model.prior.learned_scale) + log_tau
    variances = np.column_stack([np.einsum("ijj->ij", covariances), 0 * tau])
    moments = zip(*mixture(log_weights, np.column_stack([means, log_tau]), variances), strict=True)
    fit = sph.fit("y ~ .", table, engine=engine, seed=1, draws=DRAWS[engine], **options)
    assert_moments(fit, dict(zip([*fit.coef.index, "log tau"], moments, strict=True)))


@pytest.mark.parametrize("engine", ENGINES)
def test_learned_sd_with_a_robust_loss_matches_quadrature(engine):
    table, options = small_table(40), {"prior": sph.Ridge(sd="learn"), "scale": 1.7}
    built = prepared("y ~ x", table, **options).built

    def log_prior(at):
        tau = np.exp(at["log tau"])
        half_normal = normal(tau, 0, built.model.prior.learned_scale) + at["log tau"]
        return normal(at["x"], 0, tau * unit_slopes(table[["x", "y"]], built)[0]) + half_normal

    exact = integrate(
        Regression(table, ["Intercept", "x"], log_prior, sigma=1.7, hyper=["log tau"])
    )
    fit = sph.fit("y ~ x", table, engine=engine, seed=1, draws=DRAWS[engine], **options)
    assert_moments(fit, exact.moments)


@pytest.mark.filterwarnings("ignore:.*missing")
@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_second_order_autoregression_agrees_across_engines(engine):
    rng, n = np.random.default_rng(3), 150
    errors = rng.standard_t(4, n)
    for t in range(2, n):
        errors[t] += 0.9 * errors[t - 1] - 0.5 * errors[t - 2]
    x = rng.normal(size=n)
    table = pd.DataFrame({"x": x, "y": 1 + x + errors}).drop(index=[40, 90, 92])
    gibbs, stan = (
        sph.fit("y ~ x", table, ar=2, engine=e, seed=1, draws=DRAWS[e]) for e in ("gibbs", engine)
    )
    assert_same_moments(gibbs, stan, ["Intercept", "x", "log alpha", "ar1", "ar2"])
    phi = gibbs.draws("ar").reshape(-1, 2)
    assert (np.abs(phi.mean(axis=0) - [0.9, -0.5]) < 3 * phi.std(axis=0)).all()
