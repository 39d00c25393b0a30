"""Hamiltonian steps against quadrature, and against sweeps alone."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.engines.gibbs.steps import hamiltonian
from sph_stan.numerics.convex import information_factor
from tests.sampling import assert_moments, assert_mostly_by, assert_same_moments, force_step
from tests.truth import Regression, integrate

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {"weights": "w"}), ("y ~ 0 + x", {"loss": "l1"}), ("y ~ x", {"contamination": 0.1})],
    ids=str,
)
def test_they_match_quadrature(formula, options, monkeypatch):
    force_step(monkeypatch, hamiltonian.Hamiltonian)
    monkeypatch.setattr(hamiltonian, "_TERMS_A_KICK", 0.01)
    rng, n = np.random.default_rng(0), 24 if "contamination" in options else 12
    table = pd.DataFrame({"x": rng.uniform(-2, 2, n), "w": rng.uniform(0.5, 2, n)})
    table["y"] = table["x"] + rng.standard_t(2, n) + np.r_[1e7, 5, np.zeros(n - 2)] * (n > 12)
    fit = sph.fit(formula, table, scale=1.0, draws=10_000, seed=1, **options)
    assert_mostly_by(fit, "Hamiltonian")
    terms = ["x"] if "0" in formula else ["Intercept", "x"]
    assert_moments(fit, integrate(Regression(table, terms, **options)).moments)


def many_terms():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(200, 40))
    y = x[:, 0] + rng.standard_t(4, 200) + 1e7 * (np.arange(200) < 15)
    return x, y, {"prior": sph.Ridge(sd=0.15), "draws": 2500}, ["x39", "contamination"]


def far_rows():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(120, 6)) + rng.normal(size=(120, 1))
    x[:3] *= 6
    y = x[:, 0] + rng.standard_t(2, 120) + 1e30 * (np.arange(120) > 110)
    options = {"prior": sph.Ridge(sd=0.2), "weights": rng.uniform(0.5, 2, 120), "draws": 10_000}
    return x, y, options, ["x5", "far_contamination"]


@pytest.mark.parametrize("case", [many_terms, far_rows])
def test_they_agree_with_sweeps_however_they_are_run(case, monkeypatch):
    x, y, options, names = case()
    options |= {"contamination": "learn", "method": "posterior", "seed": 1}
    first, second = (sph.fit_arrays(x, y, cores=cores, **options) for cores in (1, 2))
    assert_mostly_by(first, "Hamiltonian")
    np.testing.assert_array_equal(first.draws(), second.draws())
    force_step(monkeypatch, None)
    swept = sph.fit_arrays(x, y, **options)
    assert list(swept.steps().index) == ["Gibbs sweep"]
    assert_same_moments(first, swept, ["Intercept", "x0", "log sigma", "log alpha", *names])


def test_the_whitening_keeps_a_direction_that_the_information_rounds_away():
    z = np.array([[1e9, 1e9], [1.0, -1.0]])
    factor = information_factor(z, np.ones(2), np.ones(2))
    assert factor[0, 1] == 0 and (factor.diagonal() > 0).all()
    lengths = np.sum((np.array([[1, -1], [1, 1]]) @ factor) ** 2, axis=1)
    np.testing.assert_allclose(lengths, [6, 4e18], rtol=1e-5)
