"""Both engines' posterior of a smooth, against integrals on a grid."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sph_stan as sph
from tests.sampling import ENGINES, LIMIT, assert_moments, mean_and_error, prepared
from tests.truth import log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
NORMAL = {"loss": "l2", "scale": 1.0, "method": "posterior"}


def curves(n=60):
    """x has a clear curve. z is correlated with it, and has none."""
    rng = np.random.default_rng(3)
    x, unit = rng.random(n), np.arange(n) % 6
    table = pd.DataFrame({"x": x, "z": x + 0.3 * rng.normal(size=n), "unit": unit})
    return table.assign(y=2 * np.sin(6 * x) + rng.normal(size=n))


def log_sd_grids(model, count):
    """For each smooth, its log sds in the user's units and their log prior density."""
    centres = model.built.model.prior.smoothness.centre + np.log(model.built.units.y_spread)
    above = np.linspace(-14, 10, count)
    return [centre + above for centre in centres], -(above**2) / 32 + special.log_expit(above) / 2


def normal_posterior(z, y, precision, covariance):
    """The coefficients' mean and variances, and the log evidence."""
    inverse = np.linalg.inv(covariance)
    information = z.T @ inverse @ z + np.diag(precision)
    mean = np.linalg.solve(information, z.T @ inverse @ y)
    volume = np.log(precision).sum() - np.linalg.slogdet(information)[1]
    volume -= np.linalg.slogdet(covariance)[1]
    return mean, np.diag(np.linalg.inv(information)), (volume - y @ inverse @ (y - z @ mean)) / 2


def mixed_moments(names, points):
    """From each grid point's means, variances and log mass."""
    means, variances, log_mass = map(np.array, zip(*points, strict=True))
    mass = special.softmax(log_mass)
    sds = np.sqrt(mass @ (variances + means**2) - (mass @ means) ** 2)
    return dict(zip(names, zip(mass @ means, sds, strict=True), strict=True))


@pytest.mark.parametrize("engine", ENGINES)
def test_two_correlated_smooths_under_normal_errors(engine):
    table, formula = curves(), "y ~ s(x, k=6) + s(z, k=4)"
    model = prepared(formula, table, **NORMAL)
    z, (grids, log_prior) = np.column_stack([np.ones(60), model.design.x]), log_sd_grids(model, 60)
    points = []
    for (i, a), (j, b) in product(*map(enumerate, grids)):
        precision = np.exp(-2 * np.array([10, 10, a, a, a, a, 10, b, b]))
        mean, variance, evidence = normal_posterior(z, table["y"], precision, np.eye(60))
        points.append(([*mean, a, b], [*variance, 0, 0], evidence + log_prior[i] + log_prior[j]))
    moments = mixed_moments([*model.design.terms, "log_sd(s(x))", "log_sd(s(z))"], points)
    assert_moments(sph.fit(formula, table, engine=engine, seed=1, draws=5000, **NORMAL), moments)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_smooth_beside_a_group_term(engine):
    table, formula = (
        curves().assign(x=lambda t: t["x"] / 2 + t["unit"] / 10),
        "y ~ s(x) + (1 | unit)",
    )
    model = prepared(formula, table, **NORMAL)
    z, ((grid,), log_prior) = (
        np.column_stack([np.ones(60), model.design.x]),
        log_sd_grids(model, 60),
    )
    same, points = np.equal.outer(*[table["unit"].to_numpy()] * 2), []
    for (i, a), tau in product(enumerate(grid), np.exp(np.linspace(-8, 3, 60))):
        precision = np.exp(-2 * np.array([10, 10, *[a] * 8]))
        mean, variance, evidence = normal_posterior(
            z, table["y"], precision, np.eye(60) + tau**2 * same
        )
        evidence += stats.t.logpdf(tau, 3, scale=model.built.units.y_spread) + np.log(tau)
        points.append(([*mean[1:5], a], [*variance[1:5], 0], evidence + log_prior[i]))
    moments = mixed_moments([*model.design.terms[1:5], "log_sd(s(x))"], points)
    assert_moments(sph.fit(formula, table, engine=engine, seed=1, draws=5000, **NORMAL), moments)


@pytest.mark.parametrize("engine", ENGINES)
def test_one_bend_under_the_sph_loss(engine):
    x, formula = np.linspace(-1, 1, 15), "y ~ s(x, k=3)"
    table = pd.DataFrame({"x": x, "y": 8 * x**2 + np.random.default_rng(0).standard_t(2, 15)})
    options = {"alpha": 0.7, "scale": 1.0, "method": "posterior"}
    model = prepared(formula, table, **options)
    z, ((log_sds,), log_prior) = (
        np.column_stack([np.ones(15), model.design.x]),
        log_sd_grids(model, 200),
    )
    axes = [np.linspace(-4, 8, 100)] * 3
    coef = np.ix_(*axes)
    errors = (y - sum(map(np.multiply, row, coef)) for row, y in zip(z, table["y"], strict=True))
    likelihood = np.exp(log_likelihood("sph", errors, 0.7))
    prior = stats.norm.pdf(axes[2][:, None], scale=np.exp(log_sds)) * np.exp(log_prior)
    mass = likelihood * prior.sum(axis=1)
    margins = [mass.sum((1, 2)), mass.sum((0, 2)), mass.sum((0, 1)), likelihood.sum((0, 1)) @ prior]
    moments = {
        name: (np.average(axis, weights=own), np.sqrt(np.cov(axis, aweights=own, ddof=0)))
        for name, axis, own in zip(
            [*model.design.terms, "log_sd(s(x))"], [*axes, log_sds], margins, strict=True
        )
    }
    assert_moments(sph.fit(formula, table, engine=engine, seed=1, draws=5000, **options), moments)


def test_under_a_selection_a_smooth_enters_whole_with_its_exact_probability():
    table, formula = (
        curves().assign(y=lambda t: t["y"] - 1.55 * np.sin(6 * t["x"])),
        "y ~ s(x, k=6)",
    )
    options = NORMAL | {"prior": sph.SpikeSlab(inclusion=0.1)}
    model = prepared(formula, table, **options).built.model
    z, y, precision = model.problem.z, model.problem.y, model.prior.sd**-2.0
    covariance = model.noise.sigma**2 * np.eye(60)
    whole, none = (normal_posterior(z[:, :k], y, precision[:k], covariance)[2] for k in (6, 1))
    exact = special.expit(whole - none + special.logit(0.1))
    assert 0.1 < exact < 0.9
    inside = sph.fit(formula, table, seed=1, **options).draws("coef")[..., 1:] != 0
    assert (inside == inside[..., :1]).all()
    found, error = mean_and_error(1.0 * inside[..., 0])
    assert abs(found - exact) < LIMIT * error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"scale": "~ s(z, k=5)"},
        {"ar": 1},
        {"quantile": 0.8},
        {"limits": (-1, None)},
        {"absorb": "unit"},
        {"prior": "spike_slab"},
    ],
    ids=str,
)
def test_the_engines_agree(options):
    formula = "y ~ s(x) + s(z, k=5, bs='cc')"
    check = sph.cross_check(formula, curves(150), engine="stanli", seed=1, **options)
    assert check.agree, check
