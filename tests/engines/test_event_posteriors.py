"""Binomial and count posteriors against quadrature and enumeration."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sph_stan as sph
from tests.sampling import ENGINES, LIMIT, assert_moments, mean_and_error, prepared
from tests.truth import moments_of, on_box

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
X = np.linspace(-1, 1, 12)
# The formula's response, its family, the data, and a box that holds the posterior.
TINY = {
    "rare events": (
        "y",
        "binomial",
        {"x": np.linspace(-1, 1, 400), "y": np.isin(np.arange(400), [150, 390])},
        [(-16, -2), (-6, 12)],
    ),
    "separated": ("y", "binomial", {"x": X, "y": X > 0}, [(-9, 9), (-3, 24)]),
    "trials": (
        "cbind(y, 9 - y)",
        "binomial",
        {"x": X, "y": [0, 0, 1, 0, 2, 1, 4, 3, 6, 5, 9, 8]},
        [(-3, 2), (0, 7)],
    ),
    "few counts": (
        "y",
        "poisson",
        {"x": X, "y": [0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 2, 0]},
        [(-12, 2), (-5, 13)],
    ),
    "thousands": (
        "y",
        "poisson",
        {"x": X, "y": np.random.default_rng(0).poisson(np.exp(8 + X))},
        [(7.95, 8.05), (0.92, 1.08)],
    ),
    "dispersed thousands": (
        "y",
        "negative_binomial",
        {"x": X, "y": np.random.default_rng(0).negative_binomial(5, 5 / (5 + np.exp(8 + X)))},
        [(6, 10), (-2, 4), (-5, 2)],
    ),
    "barely dispersed": (
        "y",
        "negative_binomial",
        {"x": X, "y": [1, 0, 2, 1, 3, 1, 4, 2, 5, 3, 4, 7]},
        [(-2, 3.5), (-3, 5), (np.log(1e-7), 3)],
    ),
}


def log_chance(family, y, eta, trials=1, log_dispersion=None):
    if family == "binomial":
        return y * special.log_expit(eta) + (trials - y) * special.log_expit(-eta)
    if family == "poisson":
        return y * eta - np.exp(eta)
    size = np.exp(-log_dispersion)
    return stats.nbinom.logpmf(y, size, size / (size + np.exp(eta)))


def log_intercept_prior(intercept, formula, table, family):
    """Its centre is the link of the mean response, as the model was given it."""
    centre = prepared(formula, table, family=family).built.units.y_centre
    return stats.norm.logpdf(intercept, centre, 10)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", TINY)
def test_a_tiny_problem(name, engine):
    response, family, columns, box = TINY[name]
    table, formula = pd.DataFrame(columns), f"{response} ~ x"
    names, x, y = ["Intercept", "x", "log dispersion"], table["x"], 1.0 * table["y"]

    def log_density(at):
        spread = at.get("log dispersion")
        total = log_intercept_prior(at["Intercept"], formula, table, family)
        total = total + stats.norm.logpdf(at["x"], 0, 2.5 / x.std(ddof=0))
        for own, seen in zip(x, y, strict=True):
            eta = at["Intercept"] + at["x"] * own
            total = total + log_chance(family, seen, eta, 9 if response != "y" else 1, spread)
        if spread is None:
            return total
        return total + stats.gamma.logpdf(np.exp(2 * spread), 0.25, scale=200) + 2 * spread

    at, mass = on_box(log_density, dict(zip(names, box, strict=False)), 70)
    fit = sph.fit(formula, table, family=family, engine=engine, draws=4000, seed=1)
    assert_moments(fit, {name: moments_of(values, mass) for name, values in at.items()})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("family", "centre"), [("binomial", -1.0), ("poisson", 1.0)])
def test_varying_intercepts(family, centre, engine):
    rng, g = np.random.default_rng(1), np.repeat(np.arange(6), [3, 5, 8, 3, 5, 8])
    eta, weights = centre + np.linspace(-1.5, 1.5, 6)[g], rng.integers(1, 3, g.size)
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, special.expit(eta))
    table = pd.DataFrame({"y": y, "g": g, "w": weights})
    standard = np.linspace(-7.5, 7.5, 601)

    def log_density(at):
        sd = np.exp(at["log g: sd(Intercept)"])
        total = stats.t.logpdf(sd, 3) + np.log(sd)
        total = total + log_intercept_prior(at["Intercept"], "y ~ 1", table, family)
        eta = (at["Intercept"][..., None] + sd[..., None] * standard).clip(max=50)
        for level in range(6):
            own = zip(y[g == level], weights[g == level], strict=True)
            fits = sum(weight * log_chance(family, seen, eta) for seen, weight in own)
            total = total + special.logsumexp(fits - standard**2 / 2, axis=-1)
        return total

    at, mass = on_box(log_density, {"Intercept": (-8, 7), "log g: sd(Intercept)": (-9, 2.6)}, 60)
    options = {"family": family, "weights": "w", "engine": engine, "draws": 5000, "seed": 1}
    fit = sph.fit("y ~ (1 | g)", table, **options)
    assert_moments(fit, {name: moments_of(values, mass) for name, values in at.items()})


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_selection_between_correlated_columns(family):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(40, 2)) @ np.array([[1, 0.8], [0, 0.6]])
    table = pd.DataFrame(x - x.mean(axis=0), columns=["a", "b"])
    if family == "poisson":
        table["y"] = rng.poisson(np.exp(0.4 * table["a"]))
    else:
        table["y"] = rng.binomial(1, special.expit(table["a"]))
    nodes, weights = special.roots_legendre(60)
    axis = {False: (np.zeros(1), np.zeros(1))}
    axis[True] = 4 * nodes, np.log(4 * weights) + stats.norm.logpdf(4 * nodes)
    intercept, of_intercept = 2.5 * nodes[:, None, None], np.log(weights)[:, None, None]
    of_intercept += log_intercept_prior(intercept, "y ~ a + b", table, family)
    parts = []
    for (a, of_a), (b, of_b) in (map(axis.get, each) for each in product([False, True], repeat=2)):
        total = of_intercept + of_a[:, None] + of_b
        for row in table.itertuples():
            total = total + log_chance(family, row.y, intercept + a[:, None] * row.a + b * row.b)
        parts.append(np.reshape(np.broadcast_arrays(total, a[:, None], b), (3, -1)))
    logs, a, b = np.hstack(parts)
    mass = special.softmax(logs)

    prior = sph.SpikeSlab(slab_sd=1.0, inclusion=0.5)
    fit = sph.fit("y ~ a + b", table, family=family, prior=prior, draws=5000, seed=1)
    assert_moments(fit, {"a": moments_of(a, mass), "b": moments_of(b, mass)})
    for place, values in enumerate((a, b), 1):
        share, error = mean_and_error(fit.draws()[..., place] != 0)
        assert abs(share - mass @ (values != 0)) < LIMIT * error


@pytest.fixture(scope="module")
def counts():
    rng, n = np.random.default_rng(3), 240
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    table = table.assign(g=np.arange(n) % 12, h=rng.integers(0, 8, n), w=rng.uniform(1, 3, n))
    eta = 0.5 * table["a"] + np.sin(table["g"]) / 2 + np.cos(table["h"]) / 3 + np.sin(table["b"])
    return table.assign(y=rng.poisson(np.exp(eta)), top=table["g"] // 2)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("I(y > 0) ~ a + (1 + a | g)", {"family": "binomial"}),
        ("y ~ a + (1 | g) + (1 | h)", {"family": "poisson"}),
        ("y ~ a + (1 | top / g)", {"family": "negative_binomial"}),
        ("y ~ a + s(b, k=6)", {"family": "negative_binomial"}),
        ("y ~ a + b", {"family": "poisson", "absorb": "g", "sampling_weights": "w"}),
        ("y ~ a + b + c", {"family": "poisson", "prior": sph.Ridge(sd="learn")}),
        ("I(y > 0) ~ a + b + c", {"family": "binomial", "prior": "spike_slab"}),
        ("I(y > 0) ~ a + b + c", {"family": "binomial", "prior": "adaptive"}),
    ],
)
def test_the_engines_agree_on_events(counts, formula, options):
    check = sph.cross_check(formula, counts, seed=1, **options)
    assert check.agree, check
