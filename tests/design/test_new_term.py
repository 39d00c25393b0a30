"""A kind of term from outside the package: harmonics, of which the higher are penalised more."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.design import terms
from tests.sampling import ENGINES, LIMIT, mean_and_error


class Harmonics(terms.CalledTerm):
    @staticmethod
    def learn(t, k=2):
        return {"period": float(np.ptp(t)), "k": k}

    @property
    def width(self):
        return self.state["k"]

    def columns(self, values):
        angle = 2 * np.pi * values[self.variables[0].node] / self.state["period"]
        return [np.sin(j * angle) for j in range(1, self.width + 1)]

    def prior_sds(self):
        return {name: j**-2.0 for j, name in enumerate(self.names(), start=1)}


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(terms.TERMS, "waves", Harmonics)


RNG, FORMULA = np.random.default_rng(0), "y ~ x + waves(t, k=3)"
TABLE = pd.DataFrame({"x": RNG.normal(size=41), "t": np.arange(41.0)})
WAVES = np.sin(np.outer(TABLE["t"], [1, 2, 3]) * np.pi / 20)
TABLE["y"] = TABLE["x"] + WAVES @ [2, 0.5, 0.5] + RNG.normal(size=41)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_gives_it_the_penalised_least_squares_posterior(engine):
    fit = sph.fit(FORMULA, TABLE, loss="l2", scale=1.0, engine=engine, seed=1, draws=3000)
    z = np.column_stack([np.ones(41), TABLE["x"], WAVES])
    covariance = np.linalg.inv(z.T @ z + np.diag([0, 0, 1, 2**4, 3**4]))
    means = covariance @ (TABLE["y"] @ z)
    for j, draws in enumerate(np.moveaxis(fit.draws(), -1, 0)):
        for sampled, exact in ((draws, means[j]), ((draws - means[j]) ** 2, covariance[j, j])):
            found, error = mean_and_error(sampled)
            assert abs(found - exact) < LIMIT * error


def test_the_default_screens_predicts_and_saves_with_it(tmp_path, monkeypatch):
    fit = sph.fit(FORMULA, TABLE.assign(y=TABLE["y"] + 12 * (TABLE.index == 4)), seed=1)
    assert fit.outliers().query("flagged").index.tolist() == [4]
    new = pd.DataFrame({"x": 0.0, "t": [10.0, 30.0]})  # whose own range is half the period
    expected = np.array([[1, 0, 1, 0, -1], [1, 0, -1, 0, 1]]) @ fit.coef
    np.testing.assert_allclose(fit.predict(new)["mean"], expected)
    np.testing.assert_allclose(
        fit.means("t", at={"t": new["t"], "x": 0.0})["mean"], expected, atol=1e-9
    )

    fit.save(tmp_path / "fit.nc")
    opened = sph.load(tmp_path / "fit.nc")
    assert repr(opened) == repr(fit)
    pd.testing.assert_frame_equal(opened.predict(new), fit.predict(new))
    monkeypatch.delitem(terms.TERMS, "waves")
    with pytest.raises(sph.InputError, match="waves.* is of a kind that is not known"):
        sph.load(tmp_path / "fit.nc")


def test_a_prior_that_cannot_take_its_penalty_is_refused():
    with pytest.raises(sph.InputError, match="has a penalty of its own"):
        sph.fit(FORMULA, TABLE, prior="spike_slab")
