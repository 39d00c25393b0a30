"""A far cluster whose rows repeat one another is no evidence for a slope. Other far rows are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.start.repeats import repeated_far_rows
from tests.sampling import ENGINES, prepared

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
KNOT = np.arange(200) < 20


def with_cluster(shift, scatter, seed=0):
    """The true slopes are 1 and 0, and the first twenty rows are at a = 10."""
    a, b, noise = np.random.default_rng(seed).normal(size=(3, 200))
    a, b = np.where(KNOT, 10 + a / 10, a), np.where(KNOT, b / 10, b)
    return {"a": a, "b": b, "y": a + np.where(KNOT, shift + scatter * noise, noise)}


def set_aside(table, formula="y ~ a + b", **options):
    notes = prepared(formula, table, **options).notes
    return [row for note in notes if note.kind == "repeated_rows" for row in note.rows]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_knot_near_the_line_does_not_pin_the_slope(engine, tmp_path):
    table = with_cluster(2.0, 0.1)
    with pytest.warns(sph.DataWarning, match="all but repeat one another"):
        fit = sph.fit("y ~ a + b", table, engine=engine, seed=1)
    slope, table_of_fit = np.polyfit(table["a"][~KNOT], table["y"][~KNOT], 1)[0], fit.summary()
    assert table_of_fit.loc["a", "mean"] == pytest.approx(slope, abs=0.03)
    assert table_of_fit.loc["a", "sd"] == pytest.approx(180**-0.5, rel=0.2)
    assert (fit.outliers()["flagged"] == KNOT).all()
    fit.save(tmp_path / "fit.nc")
    assert repr(sph.load(tmp_path / "fit.nc")) == repr(fit)


def test_a_far_cluster_with_ordinary_errors_keeps_all_its_information():
    fit = sph.fit("y ~ a + b", with_cluster(0.0, 1.0), seed=1)
    assert not fit.outliers()["flagged"].any()
    assert fit.summary().loc["a", "sd"] == pytest.approx((180 + 18 * 100) ** -0.5, rel=0.2)


def test_a_knot_stays_where_the_model_or_the_data_explain_it():
    table = with_cluster(0.0, 0.1) | {"knot": 1.0 * KNOT}
    assert set_aside(table) == list(range(20))
    assert not set_aside(table, "y ~ a + b + knot")
    assert not set_aside(table | {"w": np.where(KNOT, 100.0, 1.0)}, weights="w")
    assert not set_aside(table, scale="~ knot")
    every_row_copied = {name: np.repeat(values[19:80], 10) for name, values in table.items()}
    assert not set_aside(every_row_copied)


def test_far_rows_of_little_weight_make_no_knot():
    table = with_cluster(0.0, 1.0) | {"w": np.where(KNOT, 1e-4, 1.0)}
    assert not set_aside(table, weights="w")


@pytest.mark.parametrize("place", [90.0, 600.0])
def test_a_small_knot_among_many_far_rows_is_found_in_any_order(place):
    rng = np.random.default_rng(0)
    x, errors = np.exp(rng.normal(size=(2000, 3))), rng.normal(size=2000)
    x[:10], errors[:10], x[10, 1] = [place, 1, 1], 1.5, 1e6
    z, far = np.column_stack([np.ones(2000), x]), x.max(axis=1) > 5
    for _ in range(20):
        order = rng.permutation(2000)
        found = repeated_far_rows(z[order], np.ones(2000), errors[order], far[order], far[order])
        assert sorted(order[found]) == list(range(10))


def test_skewed_predictors_whose_far_rows_are_precise_make_no_knot():
    for seed in range(10):
        size, noise = np.random.default_rng(seed).normal(size=(2, 1000))
        x = np.exp(size)
        assert not set_aside({"x": x, "y": x + noise / x}, "y ~ x")


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.floats(-8, 8))
def test_a_knot_is_found_in_any_coordinates(seed, log_size):
    table, rng = with_cluster(1.0, 0.0), np.random.default_rng(seed)
    z = np.column_stack([np.ones(200), table["a"], table["b"]])
    turned = z @ np.linalg.qr(rng.normal(size=(3, 3)))[0] * 10**log_size
    found = repeated_far_rows(turned, np.ones(200), table["y"] - table["a"], KNOT, KNOT)
    assert (found == KNOT).all()
