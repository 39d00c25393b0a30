import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.problem.grid import find_grid
from tests.sampling import assert_same_moments


@given(st.sampled_from([1, 5, 0.1, 0.25, 1e-7]), st.floats(-1e3, 1e3), st.integers(0, 3))
def test_a_grid_is_found_whatever_its_step_and_origin(step, origin, strays):
    rng = np.random.default_rng(strays)
    y = np.round(2 * rng.normal(size=100))
    y[:strays] += [0.37, 1000.5, 0.5][:strays]
    assert find_grid(step * (origin + y)).step == pytest.approx(step)
    assert find_grid(np.append(rng.normal(size=55), np.zeros(45))) is None


@pytest.mark.parametrize(
    ("name", "formula", "mean", "sd", "bad"),
    [("ratings", "rating ~ arm", 0.29, 0.09, []), ("rounded", "y ~ x", 0.22, 0.05, [5])],
)
def test_tied_responses_give_least_squares_on_the_sound_rows(case, name, formula, mean, sd, bad):
    fit = sph.fit(formula, case(name), seed=1)
    assert fit.summary().iloc[1, :2].tolist() == pytest.approx([mean, sd], abs=0.015)
    assert np.flatnonzero(fit.outliers()["flagged"]).tolist() == bad
    assert "grid of step 1" in repr(fit)
    assert sph.cross_check(formula, case(name), engine="stanli", seed=1).agree


def test_fine_rounding_changes_nothing(table):
    fits = (sph.fit("y ~ a", table.round(2), resolution=r, seed=1) for r in ("auto", 0))
    np.testing.assert_array_equal(*(fit.draws() for fit in fits))


@pytest.mark.parametrize(
    ("response", "words"),
    [(lambda y: 1.0 * (y > 1), "logistic regression"), (lambda y: y.clip(0.7), "is exactly 0.7")],
)
def test_two_values_and_a_mass_are_named(table, response, words):
    with pytest.warns(sph.DataWarning) as caught:
        sph.fit("y ~ a", table.assign(y=response(table["y"])), seed=1)
    assert any(words in str(each.message) for each in caught)


def test_a_loss_that_sticks_to_a_grid_warns(case):
    with pytest.warns(sph.DataWarning, match="grid of step 1"):
        sph.fit("rating ~ arm", case("ratings"), loss="l1", seed=1)


@pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
@pytest.mark.parametrize("code", [-999, 1e15, 1e20, 9.96921e36])
@pytest.mark.parametrize("rounded", [False, True])
def test_a_code_for_missing_is_no_point_of_a_grid(code, rounded):
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    y, missing = np.round(x + noise, 0 if rounded else 12), np.arange(200) < 70
    fit = sph.fit("y ~ x", {"x": x, "y": np.where(missing, code, y)}, seed=1)
    assert ("grid of step 1" in repr(fit), "grid of" in repr(fit)) == (rounded, rounded)
    assert (fit.outliers()["flagged"] == missing).all()
    # Wild values that are all different cannot be taken for a grid's point.
    unlike = sph.fit("y ~ x", {"x": x, "y": y + missing * 1e6 * np.arange(1, 201)}, seed=2)
    assert_same_moments(fit, unlike, ["x"])
