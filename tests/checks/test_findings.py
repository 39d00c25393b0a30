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


def test_unequal_spread_names_its_term_and_its_cure_works(case):
    data = case("unequal_spread")
    with pytest.warns(sph.DataWarning, match="scale='~ site'"):
        sph.fit("y ~ site", data, method="posterior", seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sph.DataWarning)
        check = sph.cross_check("y ~ site", data, scale="~ site", engine="stanli", seed=1)
    table = check.gibbs.summary()
    assert check.agree
    assert table.loc["site[T.remote]", "sd"] == pytest.approx(1.3, abs=0.15)
    assert table.loc["<scale: site[T.remote]>", "mean"] == pytest.approx(np.log(8), abs=0.3)
    bounds = check.gibbs.predict({"site": ["main", "remote"]}, kind="response")
    assert 6 < np.divide(*(bounds["upper"] - bounds["lower"])[::-1]) < 9


@pytest.mark.parametrize("kind", ["unequal_spread", "many_outliers"])
@pytest.mark.parametrize(
    ("response", "advised"), [("y", True), ("log(exp_y)", False), ("below_zero", False)]
)
def test_a_log_is_advised_only_where_one_can_be_taken(kind, response, advised):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 40))
    if kind == "unequal_spread":  # it follows the sum, and no one term
        noise = np.exp(0.04 * x.sum(axis=1)) * rng.normal(size=600)
    else:
        noise = rng.normal(size=600) + (np.arange(600) % 3 == 0) * rng.uniform(30, 90, 600)
    y = 100 + x.sum(axis=1) + noise
    data = pd.DataFrame(x).add_prefix("x")
    formula = f"{response} ~ {' + '.join(data)}"
    with pytest.warns(sph.DataWarning) as caught:
        data = data.assign(y=y, exp_y=np.exp(y), below_zero=y - 100)
        sph.fit(formula, data, method="posterior", seed=1)
    (advice,) = [w.message.advice for w in caught if getattr(w.message, "kind", None) == kind]
    assert ("log" in advice) == advised


@pytest.mark.filterwarnings("error::sph_stan.DataWarning")
def test_unit_dummies_raise_no_alarm(case):
    assert "Warning: The" not in repr(sph.fit("y ~ dose + C(pair)", case("pairs"), seed=1))


def test_a_spike_that_hides_the_autoregression_is_named(case):
    with pytest.warns(sph.DataWarning) as caught:
        sph.fit("y ~ x", case("spiked_series"), ar=1, contamination=0, seed=1)
    (steered,) = [each.message for each in caught if each.message.kind == "steered"]
    assert (set(steered.rows[:2]), steered.terms) == ({50, 170}, ("ar[1]",))


@pytest.mark.filterwarnings("ignore::sph_stan.DataWarning", "ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
def test_two_rows_of_a_level_that_contradict_each_other_never_pass_in_silence(seed):
    x, y = np.random.default_rng(0).normal(size=(2, 90))
    y[:2] = 500, -500
    fit = sph.fit("y ~ x + g", {"x": x, "y": y, "g": 1.0 * (np.arange(90) < 2)}, seed=seed)
    assert "about equally well, and changes 'g'" in " ".join(repr(fit).split())
