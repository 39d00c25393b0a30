"""A likelihood from outside the package: skewed, with two parameters, and with no alpha.

Seven errors in ten are standard normal, and the rest are N(lean, width^2).
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sph_stan as sph
from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.likelihoods import LIKELIHOODS
from sph_stan.model.families import FAMILIES, Family
from tests.sampling import assert_moments, assert_mostly_by, force_step
from tests.truth import integrate, normal, wild_density

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
LOG_ROOT = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Toy(Family):
    """For the model and its reports, and for Stan."""

    lean: float
    width: float

    name, title, symmetric, adaptive = "toy", "toy", False, True
    priors: ClassVar = {"lean": (4.0, 1.0), "width": (8.0, 2.0)}
    stan = """
        vector[M] first = log(0.7) - square(e) / 2;
        vector[M] second = log(0.3) - log_shape[2]
                           - square((e - exp(log_shape[1])) / exp(log_shape[2])) / 2;
        log_density = second + log1p_exp(first - second) - log(2 * pi()) / 2;
    """

    def _parts(self, e):
        return np.log(0.7) + normal(e, 0, 1), np.log(0.3) + normal(e, self.lean, self.width)

    def _second(self, e):
        first, second = self._parts(e)
        return special.expit(second - first)

    def log_density(self, e):
        return np.logaddexp(*self._parts(e))

    def score(self, e):
        return e + self._second(e) * ((e - self.lean) / self.width**2 - e)

    def weights(self, r, sigma, blur):
        e = r / sigma
        curvature = np.mean(self.score(e + 1e-4) - self.score(e - 1e-4)) / 2e-4
        weight = 1 + self._second(e) * (self.width**-2 - 1)
        return weight / sigma**2, np.full(e.size, curvature / sigma**2)

    def draw(self, rng, size):
        e = rng.standard_normal(size)
        return np.where(rng.random(size) < 0.7, e, self.lean + self.width * e)


@kernel
def log_parts(law, e):
    far = (e - law.lean) / law.width
    return math.log(0.7) - e * e / 2, math.log(0.3 / law.width) - far * far / 2


@kernel
def second_share(law, e):
    first, second = log_parts(law, e)
    return 1 / (1 + math.exp(min(first - second, 700.0)))


class ToyForGibbs(NamedTuple):
    lean: float
    width: float

    @classmethod
    def of(cls, noise):
        return cls(1.0, 1.0)

    def at(self, parameters):
        return ToyForGibbs(parameters[0], parameters[1])

    def log_density(self, e):
        first, second = log_parts(self, e)
        return max(first, second) + math.log1p(math.exp(-abs(first - second))) - LOG_ROOT

    def score(self, e):
        return e + second_share(self, e) * ((e - self.lean) / self.width**2 - e)

    def augment(self, rng, e, precision, mean):
        for i in range(e.size):
            second = rng.random() < second_share(self, e[i])
            precision[i], mean[i] = (self.width**-2, self.lean) if second else (1.0, 0.0)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(FAMILIES, "toy", Toy)
    monkeypatch.setitem(LIKELIHOODS, "toy", ToyForGibbs)


def simulated(n, share):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 3, n)
    y = 1.5 * x + 2 * Toy(2.0, 2.0).draw(rng, (n,))
    return pd.DataFrame({"x": x, "y": y - 25 * (np.arange(n) < n * share)})


@cache
def exact_moments(n, share):
    class Density:
        names = ("x", "log lean", "log width")

        def __call__(self, at):
            lean, width = np.exp(at["log lean"]), np.exp(at["log width"])
            total = normal(at["x"], 1, 0.5) + 8 * at["log lean"] - lean**2
            total = total + 16 * at["log width"] - 2 * width**2
            for x, y in simulated(n, share).to_numpy():
                e = (y - at["x"] * x) / 2
                own = 0.7 * np.exp(normal(e, 0, 1)) + 0.3 * np.exp(normal(e, lean, width))
                total = total + np.log((1 - share) * own + share * wild_density(e, 3.0))
            return total

    return integrate(Density()).moments


def toy_fit(n, share, **options):
    options |= {"scale": 2.0, "contamination": share, "prior": sph.Ridge(mean=1.0, sd=0.5)}
    return sph.fit("y ~ 0 + x", simulated(n, share), loss="toy", seed=1, **options)


@pytest.mark.parametrize("engine", ["gibbs", "stanli"])
@pytest.mark.parametrize("share", [0, 0.06])
@pytest.mark.parametrize("n", [50, 2000])
def test_it_gets_its_right_posterior(n, share, engine, monkeypatch):
    if n == 50:
        force_step(monkeypatch, None)
    fit = toy_fit(n, share, engine=engine, draws=5000 if engine == "gibbs" else 500)
    if engine == "gibbs":
        assert_mostly_by(fit, "Gibbs sweep" if n == 50 else "independence")
    assert_moments(fit, exact_moments(n, share))


def test_hamiltonian_steps_serve_it_too():
    fit = toy_fit(50, 0.06, draws=5000)
    assert_mostly_by(fit, "Hamiltonian")
    assert_moments(fit, exact_moments(50, 0.06))


def test_it_is_printed_predicted_and_saved(tmp_path):
    toy_fit(2000, 0, draws=2000).save(tmp_path / "fit.nc")
    fit = sph.load(tmp_path / "fit.nc")
    assert "<lean>" in repr(fit) and "<width>" in repr(fit) and "alpha" not in repr(fit)
    errors = 2 * Toy(2.0, 2.0).draw(np.random.default_rng(1), (10**6,))
    bounds = fit.predict({"x": 0.0}, 0.8, "response")[["lower", "upper"]].to_numpy()[0]
    # Each share has a standard error near 0.008, from the 2,000 rows and the draws.
    assert np.mean(errors[:, None] < bounds, axis=0) == pytest.approx([0.1, 0.9], abs=0.03)
