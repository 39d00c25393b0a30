import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose

import sph_stan as sph

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
QUICK = {"seed": 1, "draws": 200, "cores": 1}


@pytest.fixture(scope="module")
def series():
    values = np.random.default_rng(0).standard_t(5, size=(64, 3))
    values[1:, 0] += 2 * values[:-1, 1]
    index = pd.period_range("2000Q1", periods=64, freq="Q")
    return pd.DataFrame(values, index, ["y", "x", "z"])


@pytest.mark.parametrize("window", [None, 30])
def test_forecasts_match_rolling_least_squares(series, window):
    found = sph.backtest(series, "y", 2, start="2015", window=window, loss="l2", seed=1, cores=1)
    assert list(found)[:5] == ["actual", "forecast", "lower", "upper", "posterior_mse"]
    assert found["actual"].equals(series.loc["2015":, "y"])
    z = np.column_stack([np.ones(64), series.shift(1), series.shift(2)])
    length = window or 58
    for now, row in zip(range(60, 64), found.itertuples(), strict=True):
        past = slice(now - length, now)
        coef, squares = np.linalg.lstsq(z[past], series["y"][past])[:2]
        share = z[now] @ np.linalg.solve(z[past].T @ z[past], z[now])
        variance = share * squares[0] / (length - 9)
        assert abs(row.forecast - z[now] @ coef) < 4 * np.sqrt(variance / 4000)
        found_variance = row.posterior_mse - (row.actual - row.forecast) ** 2
        assert_allclose(found_variance, variance, rtol=4 * np.sqrt(2 / 4000))


def test_a_horizon_matches_direct_least_squares(series):
    found = sph.backtest(series, "y", 2, start="2015", horizon=3, loss="l2", seed=1, cores=1)
    z, length = np.column_stack([np.ones(64), series.shift(3), series.shift(4)]), 54
    for now, row in zip(range(60, 64), found.itertuples(), strict=True):
        past = slice(now - 2 - length, now - 2)
        coef, squares = np.linalg.lstsq(z[past], series["y"][past])[:2]
        share = z[now] @ np.linalg.solve(z[past].T @ z[past], z[now])
        assert abs(row.forecast - z[now] @ coef) < 4 * np.sqrt(share * squares[0] / 45 / 4000)


@pytest.mark.parametrize(
    "options", [{}, {"ar": 1}, {"quantiles": [0.2]}, {"weights": "w"}], ids=str
)
def test_a_horizon_sees_nothing_after_its_origin(series, options):
    series = series.assign(w=1.0 + np.arange(64) % 3)
    spoiled, options = series.copy(), QUICK | options | {"horizon": 3}
    spoiled.loc["2014Q3":"2014Q4"] *= 1e9
    clean, dirty = (
        sph.backtest(data, "y", start="2015Q1", end="2015Q1", **options)
        for data in (series, spoiled)
    )
    pd.testing.assert_frame_equal(clean, dirty, check_exact=True)


@pytest.mark.parametrize("spoil", [1e9, np.nan])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"prior": "spike_slab", "clip": 2},
        {"refit_without_outliers": True, "prior": sph.Ridge(sd="learn")},
        {"ar": 1},
        {"guard": True},
    ],
)
def test_spoiling_the_future_changes_nothing(series, options, spoil):
    spoiled = series.copy()
    spoiled.loc["2015Q2":] *= spoil
    clean, dirty = (
        sph.backtest(data, "y", start="2015Q1", end="2015Q2", **QUICK, **options)
        for data in (series, spoiled)
    )
    columns = ["forecast", "lower", "upper"]
    assert clean[columns].notna().all(axis=None)
    pd.testing.assert_frame_equal(clean[columns], dirty[columns], check_exact=True)


def test_incomplete_series_are_left_out_of_a_window(series):
    late = series.assign(z=series["z"].loc["2010":])
    with_it, without = (
        sph.backtest(data, "y", start="2015Q4", **QUICK) for data in (late, late.drop(columns="z"))
    )
    pd.testing.assert_frame_equal(with_it, without)


def test_clipping_limits_a_wild_predictor_to_the_windows_range(series):
    wild = series.copy()
    wild.loc["2015Q3", "x"] = 1e4
    low, median, high = series["x"][:62].quantile([0.25, 0.5, 0.75])
    tamed = wild.replace(1e4, median + 10 * (high - low))
    clipped = sph.backtest(wild, "y", 1, start="2015Q4", clip=10, **QUICK)
    assert_allclose(
        clipped["forecast"], sph.backtest(tamed, "y", 1, start="2015Q4", **QUICK)["forecast"]
    )
    assert sph.backtest(wild, "y", 1, start="2015Q4", **QUICK)["forecast"].iloc[0] > 1e4


@pytest.mark.parametrize("options", [{}, {"ar": 1}, {"prior": "spike_slab"}, {"loss": "l2"}])
def test_the_guard_forecasts_from_the_edge_of_the_range(series, options):
    wild = series.copy()
    wild.loc["2015Q3", ["x", "z"]] = [1e4, series["z"].median()]
    wild.loc["2015Q3", "y"] = 0.0
    at_edge = wild.replace(1e4, series["x"][:62].max())
    options = {"start": "2015Q4", "contamination": 0} | QUICK | options
    guarded = sph.backtest(wild, "y", 1, guard=True, **options)
    expected = sph.backtest(at_edge, "y", 1, **options)
    pd.testing.assert_frame_equal(guarded.drop(columns="unguarded"), expected)
    with pytest.warns(sph.DataWarning, match="guard=True"):
        unguarded = sph.backtest(wild, "y", 1, **options)
    assert_allclose(guarded["unguarded"], unguarded["forecast"])


def test_a_row_that_was_set_aside_does_not_widen_the_guards_range(series):
    wild = series.copy()
    wild.loc[["2005Q1", "2015Q3"], "x"] = 1e4
    found = sph.backtest(wild, "y", 1, start="2015Q4", guard=True, **QUICK).iloc[0]
    assert found["unguarded"] > 1e4
    assert abs(found["forecast"] - 2 * series["x"][:62].max()) < 2


def test_a_dask_cluster_and_worker_processes_give_the_serial_result(series):
    options = {"start": "2015", "seed": 1, "draws": 200}
    serial = sph.backtest(series, "y", cores=1, **options)
    pd.testing.assert_frame_equal(sph.backtest(series, "y", cores=2, **options), serial)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster), get_task_stream() as stream, joblib.parallel_config("dask"):
        on_dask = sph.backtest(series, "y", **options)
    assert stream.data
    pd.testing.assert_frame_equal(on_dask, serial, check_exact=True)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (None, {"target": "Y"}, "Did you mean 'y'"),
        (None, {"start": "2030Q1"}, "runs from 2000Q1 to 2015Q4"),
        (None, {"end": "2010Q1"}, "comes before"),
        (None, {"window": 100}, "Only 58 rows"),
        (None, {"lags": 0}, "lags"),
        (None, {"guard": "yes"}, "guard"),
        (lambda data: data.replace(data["x"].iloc[-2], np.inf), {"guard": True}, "infinite"),
        (None, {"loss": "l2", "refit_without_outliers": True}, "no outlier scores"),
        (None, {"priors": "ridge"}, "Did you mean 'prior'"),
        (lambda data: data[::-1], {}, "oldest first"),
        (lambda data: data.assign(name="a"), {}, "'name' is not numeric"),
    ],
)
def test_bad_requests_name_the_cause(series, change, options, words):
    with pytest.raises(sph.InputError, match=words):
        sph.backtest(
            change(series) if change else series, **{"target": "y", "start": "2015"} | options
        )
