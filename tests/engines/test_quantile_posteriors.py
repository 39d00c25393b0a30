"""Both engines against quadrature, for a quantile and for a censored response."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sph_stan as sph
from tests.sampling import assert_moments, assert_mostly_by
from tests.truth import Regression, error_distribution, integrate, moments_of, normal, on_box

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
PRIOR = sph.Ridge(mean={"Intercept": 0.0, "x": 0.0}, sd={"Intercept": 3.0, "x": 2.0})
DRAWS = {"gibbs": 10_000, "stanli": 2500}


def simulated(n):
    rng = np.random.default_rng(3)
    x = rng.uniform(-1, 2, n)
    return pd.DataFrame({"x": x, "y": 1 + x + rng.standard_t(4, n), "w": rng.uniform(0.5, 2, n)})


def log_prior(at):
    return normal(at["Intercept"], 0, 3) + normal(at["x"], 0, 2)


@cache
def quantile_moments(n, level):
    def density(at):
        total = log_prior(at)
        for x, y, w in simulated(n).to_numpy():
            e = (y - at["Intercept"] - at["x"] * x) * np.sqrt(w) / 0.8
            total = total - 2 * np.maximum(level * e, (level - 1) * e)
        return total

    at, mass = on_box(density, {"Intercept": (-8, 10), "x": (-7, 9)}, 700)
    return {name: moments_of(values, mass) for name, values in at.items()}


@pytest.mark.parametrize("engine", DRAWS)
@pytest.mark.parametrize(("n", "level"), [(5, 0.3), (40, 0.9)])
def test_a_quantile(n, level, engine):
    options = {"quantile": level, "scale": 0.8, "weights": "w", "prior": PRIOR}
    fit = sph.fit("y ~ x", simulated(n), engine=engine, draws=DRAWS[engine], seed=1, **options)
    if engine == "gibbs":
        assert_mostly_by(fit, "Gibbs sweep" if n == 5 else "Hamiltonian")
    assert_moments(fit, quantile_moments(n, level))


LIMITS = (0.7, 2.8)


@cache
def censored_moments(loss):
    table = simulated(14)
    seen = table["y"].between(*LIMITS)
    options = {"loss": loss, "alpha": 1.0, "sample_sigma": loss == "l2", "weights": "w"}
    of_seen = Regression(table[seen], ["Intercept", "x"], log_prior, **options)
    law, grid = error_distribution(loss, 1.0), np.linspace(-40, 40, 16_001)
    below = np.cumsum(law.pdf(grid)) * 0.005 - law.pdf(grid) * 0.0025

    class Density:
        names = of_seen.names

        def __call__(self, at):
            total, sigma = of_seen(at), np.exp(at.get("log sigma", 0.0))
            for x, y, w in table[~seen].to_numpy():
                side = 1 if y < LIMITS[0] else -1
                e = side * (np.clip(y, *LIMITS) - at["Intercept"] - at["x"] * x) * w**0.5 / sigma
                own = stats.norm.logcdf(e) if loss == "l2" else np.log(np.interp(e, grid, below))
                total = total + own
            return total

    return integrate(Density()).moments


@pytest.mark.parametrize("engine", DRAWS)
@pytest.mark.parametrize("loss", ["sph", "l2"])
def test_censoring_on_both_sides(loss, engine):
    options = {"alpha": 1.0, "scale": 1.0} if loss == "sph" else {"loss": "l2"}
    options |= {"limits": LIMITS, "weights": "w", "prior": PRIOR, "engine": engine}
    fit = sph.fit("y ~ x", simulated(14), draws=DRAWS[engine], seed=1, **options)
    assert_moments(fit, censored_moments(loss))
