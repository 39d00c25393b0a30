"""Joint predictive draws, and the pieces of a sandwich. r_bridge/tests sets them against R's."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.inference import scores
from sph_stan.inference.simulation import simulate
from sph_stan.workflows.result import analysis_of


@pytest.mark.parametrize("ar", [0, 2])
def test_simulated_innovations_are_independent_and_of_the_right_size(table, ar):
    data = table.assign(w=1 + table["c"] ** 2)
    fit = sph.fit("y ~ a + b", data, weights="w", loss="l2", ar=ar, seed=1)
    posterior = analysis_of(fit).posterior
    draws, rng = np.arange(0, posterior.size, 2), np.random.default_rng(1)
    line, drawn = (simulate(posterior, None, k, draws, None, rng) for k in ("mean", "response"))
    errors, rows = drawn - line, np.arange(2, 8)
    phi = posterior.draws.ar.reshape(posterior.size, ar)[draws]
    new = errors[rows] - sum(phi[:, lag] * errors[rows - lag - 1] for lag in range(ar))
    z = new * np.sqrt(data["w"].to_numpy()[rows, None]) / fit.draws("sigma").ravel()[draws]
    assert np.abs(z @ z.T / draws.size - np.eye(6)).max() < 4.5 * np.sqrt(2 / draws.size)


def test_the_pieces_make_the_sandwich_in_any_units(table):
    data = pd.DataFrame({"y": table["y"], "a": table["a"] * 1e7, "b": table["b"] / 1e7})
    data.loc[5, "y"] += 500
    fit = sph.fit("y ~ a + b", data, seed=1)
    posterior = analysis_of(fit).posterior
    hat = scores.hat_values(posterior)
    assert hat[5] == pytest.approx(0, abs=1e-12)
    assert hat.sum() == pytest.approx(3)
    pulls = scores.scores(posterior) / (1 - hat[:, None]) @ scores.bread(posterior)
    np.testing.assert_allclose(pulls.T @ pulls, fit.vcov("sandwich"), rtol=1e-5)
