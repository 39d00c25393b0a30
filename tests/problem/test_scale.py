"""The automatic scale, which every interval inherits."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from studies import simulate
from tests.sampling import prepared

LEARNED = sph.Ridge(sd="learn")


def scales(n, p, kind="normal", signal=0.0, level=0.0, prior=LEARNED, replicates=10):
    """Over data sets whose clean errors have an sd of one."""
    rng, found = np.random.default_rng(0), []
    for _ in range(replicates):
        sample = simulate.regression(rng, n, np.full(p, signal), kind)
        table = pd.DataFrame(sample.x).add_prefix("x").assign(y=sample.y + level)
        ready = prepared("y ~ .", table, prior=prior)
        kinds = [note.kind for note in ready.notes if note.kind != "cut_off"]
        assert kinds == ["guessed_scale"] * (p + 1 >= ready.built.model.problem.y.size)
        found.append(ready.built.model.noise.sigma * ready.built.units.sigma_spread)
    return np.array(found)


@pytest.mark.parametrize("kind", ["normal", "10% U(1e10)", "50% U(1e10)"])
def test_the_scale_is_that_of_the_clean_errors(kind):
    assert scales(200, 10, kind, signal=1.0).mean() == pytest.approx(1, abs=0.1)


def test_fitting_many_terms_does_not_shrink_the_scale():
    assert scales(100, 70, signal=1.0).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("kind", ["normal", "10% U(1e10)"])
@pytest.mark.parametrize(("n", "p"), [(50, 48), (50, 50), (50, 200)])
def test_wide_noise_is_not_taken_for_a_perfect_fit(n, p, kind):
    # Such data barely tell noise from signal, so single estimates have an sd of about 0.25.
    assert scales(n, p, kind, replicates=30).mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("n", "p"), [(50, 5), (50, 100)])
def test_a_prior_on_the_intercept_leaves_the_scale_alone(n, p):
    named = scales(n, p, level=30.0, prior=sph.Ridge(sd={"Intercept": 100.0, "x0": 1.0}))
    assert named == pytest.approx(scales(n, p, level=30.0), rel=0.05)
