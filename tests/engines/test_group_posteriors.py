"""Grouped posteriors against quadrature, enumeration and calibration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sph_stan as sph
from sph_stan.engines.gibbs import engine as gibbs
from sph_stan.engines.gibbs.steps.levels.layout import WITH_SIGMA, SharedLevels
from sph_stan.model.spec import Sampling
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows.pipeline import sample
from studies.groups import grouped
from tests.sampling import ENGINES, LIMIT, assert_moments, mean_and_error, prepared
from tests.truth import (
    error_distribution,
    gaussian_posterior,
    log_likelihood,
    mixture,
    moments_of,
    on_box,
)

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
SIGMA = 0.6


def spread_of(y):
    return 1.4826 * np.median(np.abs(y - np.median(y)))


def log_sd_prior(log_sd, y):
    return stats.t.logpdf(np.exp(log_sd) / spread_of(y), 3) + log_sd


def with_wild_levels(ready, wild, **more):
    model = ready.built.model
    factors = tuple(
        replace(factor, outlier=wild, **more) for factor in model.problem.groups.factors
    )
    problem = replace(model.problem, groups=replace(model.problem.groups, factors=factors))
    return replace(ready, built=replace(ready.built, model=replace(model, problem=problem)))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("wild", "certain"), [(False, False), (True, False), (True, True)])
def test_varying_intercepts_under_the_sph_loss(engine, wild, certain):
    rng, g = np.random.default_rng(1), np.repeat(np.arange(6), [2, 3, 4, 2, 3, 4])
    weights = rng.uniform(0.5, 2, g.size)
    y = np.array([-1.1, -0.4, 0.1, 0.6, 1.0, 5.0])[g] + SIGMA * rng.normal(size=g.size)
    table = pd.DataFrame({"y": y, "g": g, "w": weights})
    ready = prepared("y ~ (1 | g)", table, alpha=1.0, scale=SIGMA, weights="w")
    sampling = Sampling(4, 500, 5000, 1, 2, False, 0.9)
    certain = certain & (np.arange(6) == 5)
    ready = with_wild_levels(ready, wild, certain=certain)
    width = ready.built.model.problem.groups.factors[0].outlier_width[0] * spread_of(y)
    fit = sph.Fit(Analysis(sample(ready, engine, sampling)))

    # Each level's mean is integrated out on a fine grid.
    means, step = np.linspace(-6, 10, 1601, retstep=True)
    errors = [(y[i] - means) * np.sqrt(weights[i]) / SIGMA for i in range(g.size)]
    rows = [log_likelihood("sph", np.array(errors)[g == j], 1.0) for j in range(6)]
    rows = step * np.exp(np.array(rows).T)

    def level_parts(at):
        sd, off = np.exp(at["log sd"])[..., None], means - at["Intercept"][..., None]
        share = np.sin(at["angle"])[..., None] ** 2 * wild
        laws = stats.norm.pdf(off, 0, sd), stats.t.pdf(off, 0.5, 0, width)
        return (1 - share) * (laws[0] @ rows) * ~certain, share * (laws[1] @ rows)

    def log_density(at):
        total = np.log(sum(level_parts(at)) + 1e-300).sum(axis=-1) + log_sd_prior(at["log sd"], y)
        return total + 9 * np.log(np.cos(at["angle"]))  # Beta(0.5, 5) in these coordinates

    box = {"Intercept": (-9, 10), "log sd": (-4, 3), "angle": (0, 1.3)}
    at, mass = on_box(log_density, box, 120)
    moments = {"Intercept": at["Intercept"], "log g: sd(Intercept)": at["log sd"]}
    moments |= {"g: contamination": np.sin(at["angle"]) ** 2} if wild else {}
    assert_moments(fit, {name: moments_of(values, mass) for name, values in moments.items()})
    if wild:
        ordinary, far = level_parts(at)
        expected = np.einsum("abc,abcj->j", mass, far / (ordinary + far))
        # The table's probabilities are means over 1,000 draws, of values between 0 and 1.
        error = np.sqrt((expected * (1 - expected)).clip(1e-12) / 1000)
        assert (np.abs(fit.group_effects()["probability"] - expected) < LIMIT * error).all()


@pytest.mark.parametrize("loss", ["sph", "l2"])
def test_sigma_and_the_sd_of_levels_with_two_rows(loss):
    """Here sigma is also drawn with the effects integrated out."""
    rng, g = np.random.default_rng(6), np.repeat(np.arange(10), 2)
    y, weights = rng.normal(size=10)[g] + SIGMA * rng.normal(size=20), rng.uniform(0.5, 2, 20)
    table = pd.DataFrame({"y": y, "g": g, "w": weights})
    options = {"loss": loss, "weights": "w"} | ({"alpha": 1.0} if loss == "sph" else {})
    ready = prepared("y ~ (1 | g)", table, **options)
    assert SharedLevels(ready.built.model, 1, 1).levels.layout[0, WITH_SIGMA]
    first = ready.built.model.noise.sigma * ready.built.units.sigma_spread
    fit = sph.fit("y ~ (1 | g)", table, draws=10_000, seed=1, **options)

    def log_density(at):
        sd, sigma = np.exp(at["log sd"])[..., None], np.exp(at["log sigma"])[..., None]
        nodes, step = np.linspace(-6, 6, 121, retstep=True)
        means = at["Intercept"][..., None] + sd * nodes
        total = log_sd_prior(at["log sd"], y) - y.size * at["log sigma"]
        for j in range(10):
            errors = [(y[i] - means) * np.sqrt(weights[i]) / sigma for i in (2 * j, 2 * j + 1)]
            each = np.exp(log_likelihood(loss, errors, 1.0)) @ (step * stats.norm.pdf(nodes))
            total = total + np.log(each + 1e-300)
        return total - 0.01 * (2 * at["log sigma"] + (first / sigma[..., 0]) ** 2)

    box = {"Intercept": (-2.5, 3), "log sd": (-4, 1.5), "log sigma": (-2.2, 0.8)}
    at, mass = on_box(log_density, box, 40)
    moments = {"g: sd(Intercept)": np.exp(at["log sd"]), "log sigma": at["log sigma"]}
    moments["Intercept"] = at["Intercept"]
    assert_moments(fit, {name: moments_of(v, mass) for name, v in moments.items()}, 0.02)


def normal_truth(z, y, covariance_of, box, points):
    """The grid, its log masses, and the flat-prior coefficients' mean and variance at each node."""
    found = {}

    def log_density(at):
        covariance, log_prior = covariance_of(at)
        inverse = np.linalg.inv(covariance + SIGMA**2 * np.eye(len(y)))
        variance = np.linalg.inv(z.T @ inverse @ z)
        found["mean"] = (variance @ (z.T @ inverse @ y)[..., None])[..., 0]
        found["variance"] = np.einsum("...ii->...i", variance)
        r = y - found["mean"] @ z.T
        total = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(variance)[1]
        return log_prior + (total - np.einsum("...i,...ij,...j->...", r, inverse, r)) / 2

    at, mass = on_box(log_density, box, points)
    flat = (found[name].reshape(mass.size, -1) for name in ("mean", "variance"))
    return at, mass, np.transpose(mixture(np.log(mass.ravel() + 1e-300), *flat))


def same_level(codes):
    return 1.0 * (codes[:, None] == codes)


@pytest.mark.parametrize("engine", ENGINES)
def test_correlated_slopes(engine):
    rng, g, x = np.random.default_rng(2), np.repeat(np.arange(6), 3), np.tile([-1.0, 0, 1], 6)
    y = rng.normal(size=6)[g] * (1.5 + x) + SIGMA * rng.normal(size=g.size)
    table = pd.DataFrame({"y": y, "g": g, "x": x})
    fit = sph.fit(
        "y ~ x + (x | g)", table, loss="l2", scale=SIGMA, engine=engine, draws=5000, seed=1
    )

    def covariance_of(at):
        a, b, r = (at[name][..., None, None] for name in ("a", "b", "r"))
        mixed = r * np.exp(a + b) * (x + x[:, None])
        covariance = same_level(g) * (np.exp(2 * a) + np.exp(2 * b) * np.outer(x, x) + mixed)
        return covariance, log_sd_prior(at["a"], y) + log_sd_prior(at["b"], y)

    box = {"a": (-4, 3), "b": (-9, 3), "r": (-1, 1)}
    at, mass, coef = normal_truth(np.column_stack([x**0, x]), y, covariance_of, box, 40)
    moments = {"Intercept": coef[0], "x": coef[1]}
    moments["log g: sd(Intercept)"] = moments_of(at["a"], mass)
    moments["g: sd(x)"] = moments_of(np.exp(at["b"]), mass)
    moments["g: cor(Intercept, x)"] = moments_of(at["r"], mass)
    assert_moments(fit, moments)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("nested", [True, False])
def test_nested_and_crossed_groups(engine, nested):
    rng, rows = np.random.default_rng(3), np.arange(24)
    a, b = rows // 4, rows // 2 if nested else rows % 4
    y = rng.normal(size=6)[a] + 1.5 * rng.normal(size=12)[b] + SIGMA * rng.normal(size=24)
    table = pd.DataFrame({"y": y, "a": a, "b": b})
    options = {"loss": "l2", "scale": SIGMA, "engine": engine, "draws": 5000, "seed": 1}
    fit = sph.fit("y ~ (1 | a) + (1 | b)", table, **options)

    def covariance_of(at):
        parts = (np.exp(2 * at[name][..., None, None]) * same_level(v) for name, v in pairs)
        return sum(parts), log_sd_prior(at["a"], y) + log_sd_prior(at["b"], y)

    pairs, box = [("a", a), ("b", b)], {"a": (-11, 4), "b": (-11, 4)}
    at, mass, coef = normal_truth(np.ones((24, 1)), y, covariance_of, box, 120)
    moments = {f"log {name}: sd(Intercept)": moments_of(at[name], mass) for name in box}
    assert_moments(fit, moments | {"Intercept": coef[0]})


def test_the_engines_agree_on_a_wild_level_with_a_slope():
    table = grouped(np.random.default_rng([5, 13]), 30, balanced=False, dirty=True)
    check = sph.cross_check("y ~ within + (within | g)", table, engine="stanli", seed=1)
    assert check.gibbs.group_effects()["flagged"].iloc[0]
    assert check.agree


@pytest.mark.parametrize(("levels", "shift"), [(6, 1e4), (8, 1e3), (12, 30), (30, 30)])
def test_a_wild_group_leaves_the_sds_as_they_are_without_it(levels, shift):
    table, formula = (
        grouped(np.random.default_rng(0), levels, True, False),
        "y ~ within + (within | g)",
    )
    without = sph.fit(formula, table.query("g > 0"), contamination="learn", seed=1).groups()
    table.loc[table["g"] == 0, "y"] += shift
    found = sph.fit(formula, table, seed=1).groups()
    assert (abs(found["sd"] - without["sd"]) < 0.1 * (without["upper"] - without["lower"])).all()


@pytest.mark.parametrize("by", ["column", "term"])
def test_selection_among_predictors_of_the_levels(by):
    rng, g = np.random.default_rng(4), np.repeat(np.arange(10), 5)
    x = np.column_stack([rng.normal(size=10)[g], rng.normal(size=10)[g], rng.normal(size=50)])
    y = x @ [1.0, 0.0, 0.2] + 1.5 * rng.normal(size=10)[g] + SIGMA * rng.normal(size=50)
    table = pd.DataFrame(x, columns=list("abc")).assign(y=y, g=g)
    prior = sph.SpikeSlab(1.0, inclusion=(2, 2), by=by)
    options = {"loss": "l2", "scale": SIGMA, "draws": 2500, "seed": 1}
    fit = sph.fit("y ~ 0 + a + b + c + (1 | g)", table, prior=prior, **options)

    log_sd = np.linspace(-6, 4, 200)
    z, models = np.hstack([x, g[:, None] == np.arange(10)]), list(product([0, 1], repeat=3))
    log_weights = []
    for model in models:
        variances = np.array([np.diag([*model, *[np.exp(2 * s)] * 10]) for s in log_sd])
        evidence = gaussian_posterior(z, y, SIGMA, np.zeros(13), variances)[2]
        size_prior = special.betaln(2 + sum(model), 5 - sum(model))
        log_weights.append(special.logsumexp(evidence + log_sd_prior(log_sd, y)) + size_prior)
    for j, expected in enumerate(special.softmax(log_weights) @ models):
        share, error = mean_and_error(fit.draws()[..., j] != 0)
        assert abs(share - expected) < LIMIT * error + 1e-4
        assert error < 0.015


@pytest.mark.parametrize("engine", ENGINES)
def test_a_wide_factor_has_the_posterior_of_its_dummies(engine):
    rng, unit = np.random.default_rng(5), np.arange(135) % 45
    table = pd.DataFrame({"unit": unit, "x": rng.normal(size=135) + unit / 20})
    table["y"] = table["x"] + rng.normal(size=45)[unit] + SIGMA * rng.normal(size=135)
    draws = 2500 if engine == "gibbs" else 10_000
    fit = sph.fit(
        "y ~ x + C(unit)", table, loss="l2", scale=SIGMA, engine=engine, draws=draws, seed=1
    )
    z = np.column_stack([unit**0, table["x"], unit[:, None] == np.arange(1, 45)])
    variance = np.linalg.inv(z.T @ z)
    truth = zip(variance @ z.T @ table["y"], SIGMA * np.sqrt(variance.diagonal()), strict=True)
    assert_moments(fit, dict(list(zip(fit.coef.index, truth, strict=True))[:5]))


def test_gibbs_is_calibrated():
    """Nested groups, correlated slopes, wild levels and a learned alpha, in the model's units."""
    rng, rows, replicates, kept = np.random.default_rng(0), np.arange(36), 300, 19
    table = pd.DataFrame({"a": rows // 6, "b": rows // 3, "x": rng.normal(size=36)})
    table["y"] = rng.normal(size=36)
    options = {"prior": sph.Ridge(sd=1.0), "scale": SIGMA, "alpha_prior": (2.0, 2.0)}
    ready = prepared("y ~ 0 + x + (x | a) + (1 | b)", table, **options)
    model = with_wild_levels(ready, True).built.model
    problem, groups = model.problem, model.problem.groups

    def level_effects(factor):
        (count, d), share = factor.effects.shape, rng.beta(0.5, 5)
        sd, r = np.abs(rng.standard_t(3, d)), rng.uniform(-1, 1)
        root = sd[:, None] * np.array([[1, 0], [r, np.sqrt(1 - r * r)]])[:d, :d]
        normal, stretch = rng.normal(size=(count, d)), (0.5 / rng.chisquare(0.5, (count, 1))) ** 0.5
        wild = rng.random((count, 1)) < share
        return np.where(wild, normal * stretch * factor.outlier_width, normal @ root.T), root, share

    def quantities(coef, alpha, levels):
        (outer, root, share), (inner, other_root, _) = levels
        own = [outer[0, 0], outer[0, 1], inner[0, 0], *root[np.tril_indices(2)], other_root[0, 0]]
        return [coef[0], alpha, share, *own]

    ranks = []
    while len(ranks) < replicates:
        levels = [level_effects(factor) for factor in groups.factors]
        coef, alpha = rng.normal(size=1), np.sqrt(rng.gamma(2.0, 0.5))
        factors = [
            replace(f, effects=own[0]) for f, own in zip(groups.factors, levels, strict=True)
        ]
        errors = model.noise.sigma * error_distribution("sph", alpha).rvs(36, random_state=rng)
        y = problem.z @ coef + errors + sum(factor.fitted for factor in factors)
        if np.abs(y).max() > 30:  # Choosing by the data alone leaves each posterior as it is.
            continue
        drawn = replace(problem, y=y - groups.explained)
        sampling = Sampling(1, 200, 15 * kept, int(rng.integers(2**31)), 1, False, 0.8)
        found = gibbs.sample(replace(model, problem=drawn), sampling)
        by_draw = [
            quantities(
                found.coef[i],
                found.parameters["alpha"][0, i],
                [(own.effects[i].T, own.root[i], own.share[i]) for own in found.levels],
            )
            for i in range(0, 15 * kept, 15)
        ]
        ranks.append(np.sum(np.array(by_draw) < quantities(coef, alpha, levels), axis=0))
    centred = np.arange(kept + 1) - kept / 2
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue > 1e-4
        for score in (centred, centred**2):
            assert abs(score[column].mean() - score.mean()) < 4 * score.std() / np.sqrt(replicates)
