"""The warning of autocorrelation, on rows that are only sorted and on rows that are not."""

import numpy as np
import pandas as pd
import pytest

from studies.simulate import autoregressive
from tests.sampling import fit_and_warnings


def warning(formula, table, **options):
    found = fit_and_warnings(formula, table, draws=300, **options)[1].get("autocorrelation")
    return found and str(found)


def cross_section(seed, n=300):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(list("abcdefgh"), n)})
    return table.assign(y=table["x"] + rng.normal(size=n))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ascending", [True, False])
@pytest.mark.parametrize(
    ("formula", "keys", "step"),
    [
        ("y ~ x", ["y"], 0),
        ("y ~ x", ["g", "y"], 0),
        ("y ~ x + g", ["g", "y"], 0),
        ("y ~ x + (1 | g)", ["y"], 0),
        ("y ~ x", ["y", "x"], 0.5),
        ("y ~ x", ["x", "y"], 0.5),
    ],
    ids=str,
)
def test_a_sorted_cross_section_is_not_warned_of(formula, keys, step, ascending, seed):
    table = cross_section(seed)
    if step:
        table[["x", "y"]] = (table[["x", "y"]] / step).round() * step
    assert not warning(formula, table.sort_values(keys, ascending=ascending, ignore_index=True))


def test_a_curve_along_a_sorted_predictor_is_named_as_a_curve():
    table = cross_section(0).sort_values("x", ignore_index=True).eval("y = y + x ** 2")
    found = fit_and_warnings("y ~ x", table, draws=300)[1]
    assert "missing_curve" in found and "autocorrelation" not in found


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("trend", [0.0, 0.1, 3.0])
def test_a_series_is_warned_of_though_it_rises_throughout(trend, seed):
    t = np.arange(150)
    table = pd.DataFrame(
        {"t": t, "y": trend * t + autoregressive(np.random.default_rng(seed), (150,), 0.7)}
    )
    assert "If the rows are in time order" in warning("y ~ t", table)
    for timed in (
        warning("y ~ t", table.set_axis(pd.date_range("2020", periods=150))),
        warning("y ~ t", table, time="t"),
    ):
        assert "autocorrelated in time" in timed and "If the rows" not in timed


def test_rows_in_runs_are_told_to_cluster():
    table = cross_section(0).assign(school=np.arange(300) // 10)
    table["y"] += np.random.default_rng(1).normal(size=30)[table["school"]]
    assert "share a value of 'school'" in (found := warning("y ~ x", table))
    assert "cluster='school'" in found
