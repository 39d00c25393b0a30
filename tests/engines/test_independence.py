"""The independence proposals that the Gibbs engine makes when there are many rows to a term."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from tests.sampling import assert_moments, assert_mostly_by
from tests.truth import Regression, integrate, normal


def long_table(freedom, n=2000):
    rng = np.random.default_rng(4)
    x = rng.normal(0.2, 1.0, n)
    y = 0.5 + x + rng.standard_t(freedom, n)
    return pd.DataFrame({"x": x, "y": y, "w": rng.uniform(0.7, 1.5, n)})


@pytest.mark.parametrize(
    ("freedom", "options"),
    [
        (100, {}),
        (4, {"weights": "w"}),
        (2, {}),
        (1, {}),
        (4, {"alpha": 0.8}),
        (4, {"loss": "l1"}),
        (4, {"loss": "pseudo_huber"}),
    ],
    ids=str,
)
def test_they_match_quadrature(freedom, options):
    table = long_table(freedom)
    prior = sph.Ridge(mean=0.8, sd=0.1)
    fit = sph.fit("y ~ x", table, scale=1.0, prior=prior, seed=1, draws=10_000, **options)
    density = Regression(table, ["Intercept", "x"], lambda at: normal(at["x"], 0.8, 0.1), **options)
    assert_mostly_by(fit, "independence")
    assert_moments(fit, integrate(density).moments, precision=0.02)


def test_they_match_quadrature_with_gross_outliers():
    table = long_table(4)
    table.loc[:2, "y"] = [1e8, -3e7, 2e8]
    fit = sph.fit("y ~ x", table, scale=1.0, seed=1, draws=10_000)
    assert_mostly_by(fit, "independence")
    assert_moments(fit, integrate(Regression(table, ["Intercept", "x"])).moments, precision=0.02)


def test_they_match_quadrature_with_a_sampled_scale():
    table = long_table(3)
    fit = sph.fit("y ~ 0 + x", table, scale="sample", seed=1, draws=10_000)
    centre = sph.mode("y ~ 0 + x", table, contamination=0).sigma
    assert_mostly_by(fit, "independence")
    exact = integrate(Regression(table, ["x"], sigma=centre, sample_sigma=True))
    assert_moments(fit, exact.moments, precision=0.03)


@pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
def test_a_chain_that_accepts_few_goes_on_without_them():
    # Each of these columns rests on two rows, so its posterior is nothing like a normal.
    table = long_table(4).assign(**{f"d{j}": 1.0 * (np.arange(2000) // 2 == j) for j in range(20)})
    table.loc[:39, "y"] += np.resize([30, -30], 40)
    fit = sph.fit("y ~ .", table, loss="l1", scale=1.0, draws=2000, seed=1)
    assert fit.steps().to_dict("index") == {"Gibbs sweep": {"updates": 8000, "acceptance": 1.0}}
