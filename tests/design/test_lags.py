import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.design import from_formula


@given(st.sets(st.tuples(st.integers(0, 2), st.integers(0, 9)), min_size=18), st.randoms())
def test_a_lag_crosses_neither_a_gap_nor_a_series(cells, random):
    cells = random.sample(sorted(cells | {(0, 0), (0, 1), (0, 2), (0, 3)}), len(cells))
    table = pd.DataFrame(cells, columns=["unit", "year"]).eval("x = 100 * unit + year ** 2")
    wanted = [(u, t) for u, t in cells if {(u, t - 1), (u, t - 2)} <= set(cells)]
    if len({t for _, t in wanted}) > 1:
        design = from_formula("diff(x) ~ lag(x, 2)", table, series="unit", time="year")
        assert design.y.tolist() == [2 * t - 1 for _, t in wanted]
        assert design.x[:, 0].tolist() == [100 * u + (t - 2) ** 2 for u, t in wanted]


def test_one_series_heeds_its_index_and_its_missing_values():
    table = pd.DataFrame({"y": np.arange(1.0, 11) ** 2, "x": [1, 2, np.nan, *range(4, 11)]}).drop(6)
    design = from_formula("y ~ lag(log(x)) + .", table)
    assert design.index.tolist() == [1, 4, 5, 8, 9] and design.columns == ("lag(log(x))", "x")
    np.testing.assert_allclose(design.x[:, 0], np.log(design.index))


def test_new_rows_find_their_lags_among_themselves(tmp_path):
    table = pd.DataFrame({"unit": np.arange(120) // 10, "year": np.arange(120) % 10})
    table["x"], table["y"] = np.random.default_rng(0).normal(size=(2, 120))
    sph.fit("y ~ lag(x) + (1 | unit)", table, time="year", seed=1).save(tmp_path / "fit.nc")
    fit = sph.load(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(
        fit.predict(table)["mean"].dropna(), fit.fitted, check_names=False
    )
    assert fit.effects()["mean"].item() == pytest.approx(fit.coef["lag(x)"])
    with pytest.raises(sph.InputError, match="not one step"):
        fit.predict(table[::2])


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ lag(x, -1)", r"lag\(x, 2\)"), ("y ~ lag(scale(x))", "inside"), ("y ~ diff(g)", "g")],
)
def test_a_lag_that_cannot_be_made(data, formula, message):
    with pytest.raises(sph.InputError, match=message):
        from_formula(formula, data)


def test_a_function_of_the_callers_own_keeps_its_name(data):
    design = from_formula("y ~ diff(x, z)", data, context={"diff": np.subtract})
    np.testing.assert_array_equal(design.x[:, 0], data["x"] - data["z"])
