"""Hamiltonian steps against quadrature, and against sweeps alone."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.engines.gibbs import mixture_orbits, orbits
from tests.sampling import assert_moments, assert_same_moments
from tests.truth import Regression, integrate


@pytest.fixture
def kicks(monkeypatch):
    """The kicks of each run of orbits."""
    seen, run = [], orbits._orbits
    monkeypatch.setattr(orbits, "_orbits", lambda *given: seen.append(given[4]) or run(*given))
    return seen


@pytest.mark.parametrize("loss", ["sph", "l1"])
def test_orbits_match_quadrature(loss, kicks, monkeypatch):
    monkeypatch.setattr(orbits, "FEWEST_TERMS", 1)
    monkeypatch.setattr(orbits, "_TERMS_A_KICK", 0.01)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=12), "w": rng.uniform(0.5, 2, 12)})
    table["y"] = table["x"] + rng.standard_t(2, 12)
    terms = ["Intercept", "x"] if loss == "sph" else ["x"]
    formula = "y ~ x" if loss == "sph" else "y ~ 0 + x"
    fit = sph.fit(formula, table, loss=loss, scale=1.0, weights="w", draws=10_000, seed=1)
    assert len(kicks) > 1500
    assert_moments(fit, integrate(Regression(table, terms, loss=loss, weights="w")).moments)


def test_orbits_with_a_wild_part_match_quadrature(kicks, monkeypatch):
    monkeypatch.setattr(orbits, "FEWEST_TERMS", 1)
    monkeypatch.setattr(orbits, "_TERMS_A_KICK", 0.01)
    monkeypatch.setattr(mixture_orbits, "FEWEST_TERMS", 1)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(-2, 2, 24)})
    table["y"] = table["x"] + rng.standard_t(4, 24) + np.r_[1e7, 5, np.zeros(22)]
    fit = sph.fit("y ~ x", table, contamination=0.1, scale=1.0, draws=10_000, seed=1)
    assert len(kicks) > 1500
    exact = integrate(Regression(table, ["Intercept", "x"], contamination=0.1))
    assert_moments(fit, exact.moments)


def test_orbits_agree_with_sweeps_under_a_wild_part_and_a_tight_prior(kicks, monkeypatch):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(200, 40))
    y = x[:, 0] + rng.standard_t(4, 200) + 1e7 * (np.arange(200) < 15)
    options = {"prior": sph.Ridge(sd=0.15), "contamination": "learn", "draws": 2500, "seed": 1}
    first, second = (sph.fit_arrays(x, y, cores=cores, **options) for cores in (1, 2))
    assert len(kicks) > 800
    np.testing.assert_array_equal(first.draws(), second.draws())
    monkeypatch.setattr(orbits, "FEWEST_TERMS", 99)
    names = ["Intercept", "x0", "x1", "x39", "log sigma", "log alpha", "contamination"]
    assert_same_moments(first, sph.fit_arrays(x, y, **options), names)


def test_orbits_of_the_mixture_agree_with_sweeps_however_they_are_run(monkeypatch):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(120, 6)) + rng.normal(size=(120, 1))
    x[:3] *= 6
    y = x[:, 0] + rng.standard_t(2, 120) + 1e30 * (np.arange(120) > 110)
    options = {"prior": sph.Ridge(sd=0.2), "weights": rng.uniform(0.5, 2, 120), "seed": 1}
    options |= {"contamination": "learn", "method": "posterior"}
    first, second = (sph.fit_arrays(x, y, cores=c, draws=10_000, **options) for c in (1, 2))
    assert 0 < np.mean(np.diff(first.draws()[..., 0]) == 0) < 0.2
    np.testing.assert_array_equal(first.draws(), second.draws())
    monkeypatch.setattr(mixture_orbits, "_ROWS_A_TERM", 99)
    names = ["Intercept", "x0", "x5", "log sigma", "log alpha", "far_contamination"]
    assert_same_moments(first, sph.fit_arrays(x, y, draws=10_000, **options), names)
