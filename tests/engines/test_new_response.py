"""A kind of response from outside the package: some rows are measured with a known extra error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sph_stan as sph
from sph_stan.design import responses
from sph_stan.engines.gibbs.steps import censoring as gibbs
from sph_stan.engines.stan import responses as stan
from tests.sampling import ENGINES, LIMIT, mean_and_error

NODES, WEIGHTS = special.roots_hermitenorm(41)


@dataclass(frozen=True)
class Noisy(responses.Response):
    name = "noisy"
    sd: np.ndarray

    @property
    def unseen(self):
        return np.flatnonzero(self.sd)

    def log_likelihood(self, law, errors, scale):
        logs = [law.log_density(errors + node * self.sd[:, None] / scale) for node in NODES]
        weights = WEIGHTS[:, None, None] / WEIGHTS.sum()
        return special.logsumexp(logs, b=weights, axis=0) - np.log(scale)

    def true_errors(self, law, errors, scale, ranks):
        """As if the errors were normal."""
        signal = 1 / (1 + (self.sd[:, None] / scale) ** 2)
        return signal * errors + np.sqrt(1 - signal) * special.ndtri(ranks)


class NoisyInGibbs(gibbs.TrueValues):
    def draw(self, rng, means, sds):
        precision = sds**-2.0 + (self.unseen.unit / self.unseen.kind.sd) ** 2
        return rng.normal(means / sds**2 / precision, precision**-0.5)


class NoisyInStan(stan.StanResponse):
    statements = """
        vector[C] noise = col(record, 1) .* per_unit;
        moved = unseen_free - stated;
        target += -dot_self(moved ./ noise) / 2;
    """

    @staticmethod
    def record(kind, unit):
        return kind.sd[:, None] / unit


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    for module, kind in ((responses, Noisy), (gibbs, NoisyInGibbs), (stan, NoisyInStan)):
        monkeypatch.setitem(module.RESPONSES, Noisy.name, kind)


RNG, SD = np.random.default_rng(0), np.tile([0.0, 1.5], 20)
TABLE = pd.DataFrame({"x": RNG.normal(size=40)})
TABLE["y"] = 1 + TABLE["x"] + RNG.normal(size=40) * np.hypot(1, SD)


@pytest.mark.parametrize("engine", ENGINES)
def test_it_is_weighted_least_squares_under_normal_errors(engine):
    options = {"loss": "l2", "scale": 1.0, "engine": engine, "seed": 1, "draws": 3000}
    fit = sph.fit("y ~ x", TABLE, censored=Noisy(SD), **options)
    z = np.column_stack([np.ones(40), TABLE["x"]])
    covariance = np.linalg.inv(z.T @ (z / (1 + SD**2)[:, None]))
    means = covariance @ (TABLE["y"] / (1 + SD**2) @ z)
    for j, draws in enumerate(np.moveaxis(fit.draws(), -1, 0)):
        for sampled, exact in ((draws, means[j]), ((draws - means[j]) ** 2, covariance[j, j])):
            found, error = mean_and_error(sampled)
            assert abs(found - exact) < LIMIT * error


def test_the_default_screens_predicts_and_saves_with_it(tmp_path):
    table = TABLE.assign(y=TABLE["y"] + 12 * (TABLE.index == 4))
    fit = sph.fit("y ~ x", table, censored=Noisy(SD), seed=1)
    assert "40 rows, 20 noisy" in repr(fit)
    assert fit.outliers().query("flagged").index.tolist() == [4]
    band = fit.predict({"x": 1.0}).iloc[0]
    assert band["lower"] < 2 < band["upper"]
    fit.save(tmp_path / "fit.nc")
    opened = sph.load(tmp_path / "fit.nc")
    assert repr(opened) == repr(fit)
    assert str(opened.loo()) == str(fit.loo())
