"""A finding is printed, and raised once with its kind, rows, terms and advice."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph


def test_a_steered_fit_warns_a_script_that_never_prints(case):
    with pytest.warns(sph.DataWarning) as caught:
        fit = sph.fit("rent ~ area", case("predictor_typo"), loss="l1", seed=1)
    (warning,) = [each.message for each in caught]
    assert (warning.kind, warning.rows[0], warning.terms) == ("steered", 17, ("area",))
    assert str(warning).endswith(warning.advice)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert str(warning) in " ".join(str(fit).split())


def test_autocorrelation_is_raised():
    data = {"y": np.random.default_rng(0).normal(size=200).cumsum()}
    with pytest.warns(sph.DataWarning, match="autocorrelated") as caught:
        sph.fit("y ~ 1", data, loss="l2", seed=1)
    assert [each.message.kind for each in caught] == ["autocorrelation"]


def test_a_backtest_gives_one_summary_that_either_filter_catches():
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
    series["copy"] = 2 * series["b"]
    with pytest.warns(sph.DataWarning) as caught:
        sph.backtest(series, "a", lags=1, start=56, draws=20, cores=1, seed=1)
    (warning,) = [each.message for each in caught]
    assert isinstance(warning, sph.ConvergenceWarning)
    assert (warning.kind, warning.rows) == ("batch", (56, 57, 58, 59))
    assert "4 of 4 fits warn of 'collinear'" in str(warning)
    assert set(warning.terms) >= {"b_lag1", "copy_lag1"}
