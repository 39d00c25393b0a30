"""The independence jumps that the Gibbs engine takes when there are many rows to a term."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from tests.sampling import assert_moments
from tests.truth import Regression, integrate, normal


def long_table(freedom, n=1000):
    rng = np.random.default_rng(4)
    x = rng.normal(0.2, 1.0, n)
    y = 0.5 + x + rng.standard_t(freedom, n)
    return pd.DataFrame({"x": x, "y": y, "w": rng.uniform(0.7, 1.5, n)})


def jumped(fit):
    """A sweep always moves, so a repeated draw is a rejected jump."""
    return (np.diff(fit.draws()[..., 0]) == 0).any()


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
def test_jumps_match_quadrature(freedom, options):
    table = long_table(freedom)
    prior = sph.Ridge(mean=0.8, sd=0.1)
    fit = sph.fit("y ~ x", table, scale=1.0, prior=prior, seed=1, draws=10_000, **options)
    density = Regression(table, ["Intercept", "x"], lambda at: normal(at["x"], 0.8, 0.1), **options)
    assert jumped(fit)
    assert_moments(fit, integrate(density).moments, precision=0.02)


def test_jumps_match_quadrature_with_gross_outliers():
    table = long_table(4)
    table.loc[:2, "y"] = [1e8, -3e7, 2e8]
    fit = sph.fit("y ~ x", table, scale=1.0, seed=1, draws=10_000)
    assert jumped(fit)
    assert_moments(fit, integrate(Regression(table, ["Intercept", "x"])).moments, precision=0.02)
