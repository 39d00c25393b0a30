"""One long series with autoregressive errors, up to a random walk."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import sph_stan as sph
from studies.simulate import autoregressive
from tests.sampling import discounted, fit_and_warnings

SAVED = Path(__file__).parents[1] / "posterior" / "saved"


def walk(seed=0, n=150, spread=1.0):
    x, steps = np.random.default_rng(seed).normal(size=(2, n))
    steps = steps * (spread(x) if callable(spread) else spread)
    return pd.DataFrame({"x": x, "t": np.arange(n), "y": 50 + x + steps.cumsum()})


@pytest.mark.parametrize("loss", ["sph", "l2"])
def test_the_forecasts_are_those_of_maximum_likelihood(case, loss):
    table = case("ar_forecast")
    past, new = table[:90], table[90:]
    theirs = ARIMA(past["y"], past[["x"]], order=(1, 0, 0)).fit().get_forecast(12, exog=new[["x"]])
    ours = sph.fit("y ~ x", past, ar=1, loss=loss, seed=1).forecast(12, new)
    # The posterior of phi reaches to 1, so its mean is above the maximum, and we revert later.
    assert (abs(ours["mean"] - theirs.predicted_mean) < theirs.se_mean / 3).all()
    # Theirs takes the parameters as known, so ours is a little wider.
    ratio = (ours["upper"] - ours["lower"]) / (3.92 * theirs.se_mean)
    assert ratio.between(1.0, 1.4).all()


@pytest.mark.parametrize("order", [1, 2])
def test_the_least_squares_mode_is_maximum_likelihood(case, order):
    table = case("ar_forecast")
    theirs = ARIMA(table["y"], table[["x"]], order=(order, 0, 0)).fit(method="innovations_mle")
    mode = sph.mode("y ~ x", table, ar=order, loss="l2")
    assert_allclose([*mode.coef, *mode.ar], theirs.params[:-1], atol=2e-3)


def test_the_treasury_bill_rate_stays_in_sight():
    macro = sph.datasets.load("us_macro").iloc[1:]
    fit, found = fit_and_warnings("tbilrate ~ infl", macro[:-4], ar=1)
    forecast = fit.forecast(4, macro[-4:])
    assert forecast["mean"].between(0, 2.5).all() and forecast["lower"].min() > -3
    assert "diff(tbilrate)" in found["unit_root"].advice and not fit.outliers()["flagged"].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options", [{}, {"loss": "l1"}, {"ar": 2}, {"prior": "spike_slab"}], ids=str
)
def test_a_random_walk_is_forecast_from_its_end(seed, options):
    table = walk(seed)
    fit, found = fit_and_warnings("y ~ x", table, **{"ar": 1} | options)
    forecast = fit.forecast(9, {"x": np.zeros(9)}, level=0.9)
    end, sd = table["y"].iloc[-1] - table["x"].iloc[-1], np.sqrt(np.arange(1, 10))
    assert (abs(forecast["mean"] - end) < 0.7 * sd).all()
    assert ((forecast["upper"] - forecast["lower"]) / (3.29 * sd)).between(0.7, 1.35).all()
    assert abs(fit.residuals.mean()) < np.ptp(table["y"])
    assert "unit_root" in found and fit.converged


def test_a_series_that_reverts_has_no_such_warning():
    y = autoregressive(np.random.default_rng(0), (300,), 0.8)
    assert not fit_and_warnings("y ~ 1", {"y": y}, ar=1)[1]


def test_series_and_time_change_nothing_in_one_series():
    table = walk().assign(unit="a")
    plain = fit_and_warnings("y ~ x", table, ar=2, draws=200)[0]
    named = fit_and_warnings("y ~ x", table, ar=2, draws=200, series="unit", time="t")[0]
    assert_allclose(named.draws(), plain.draws())
    new = {"x": [0.0, 1.0]}
    assert_allclose(named.forecast(2, new), plain.forecast(2, new))


@pytest.mark.parametrize("method", ["auto", "sandwich", "hac"])
def test_widening_spreads_a_forecast_and_does_not_move_it(method):
    table = walk(1, 300, spread=lambda x: 0.2 + np.diff(x, prepend=0) ** 2)
    widened, sampled = (
        fit_and_warnings("y ~ x + t", table, ar=1, method=each)[0] for each in (method, "posterior")
    )
    ratio = widened.summary()["sd"] / sampled.summary()["sd"]
    assert 1.25 < ratio["x"] < 2.5 and 0.7 < ratio["t"] < 1.4
    new = pd.DataFrame({"x": [30.0, 0.0], "t": [300, 301]}, [300, 301])
    with pytest.warns(sph.DataWarning, match="far outside"):
        ours, theirs = widened.predict(new), sampled.predict(new)
    assert_allclose(ours["mean"], theirs["mean"])
    wider = (ours["upper"] - ours["lower"]) / (theirs["upper"] - theirs["lower"])
    assert wider[300] == pytest.approx(ratio["x"], rel=0.15) and wider[301] < 1.1 * ratio["x"]


@pytest.mark.parametrize("options", [{}, {"contamination": "learn"}, {"ar": 2}], ids=str)
@pytest.mark.parametrize("on_grid", [False, True])
def test_a_rate_that_is_mostly_held_keeps_its_moves(options, on_grid):
    rng = np.random.default_rng(0)
    moves = rng.choice([-0.5, -0.25, 0.25, 0.5], 150) if on_grid else rng.normal(size=150)
    moves *= rng.random(150) < 0.25
    fit = fit_and_warnings("y ~ 1", {"y": 5 + moves.cumsum()}, **{"ar": 1} | options)[0]
    forecast = fit.forecast(8, level=0.9).iloc[-1]
    assert not fit.outliers()["flagged"].any()
    width = (forecast["upper"] - forecast["lower"]) / (3.29 * np.sqrt(8 * np.mean(moves**2)))
    assert 0.75 < width < 1.3


@pytest.mark.parametrize("rows", [[0], [1], [70], [70, 71], [70, 71, 72], [149]], ids=str)
def test_wrong_responses_are_found_wherever_they_are(rows):
    table = walk()
    table.loc[rows, "y"] += 15
    assert discounted("y ~ x", table, ar=1) == rows


def test_wrong_responses_do_not_recur_in_a_forecast():
    table = walk(n=30)
    spoilt = table.assign(y=table["y"].mask(table.index.isin([8, 20]), 10 * table["y"]))
    blank = table.assign(y=table["y"].mask(table.index.isin([8, 20])))
    found, wanted = (
        fit_and_warnings("y ~ x", data, ar=1)[0].forecast(3, {"x": [0, 0, 0]})
        for data in (spoilt, blank)
    )
    assert_allclose(found, wanted, atol=0.4)


@pytest.mark.parametrize("size", [12, 500])
def test_a_jump_that_lasts_is_forecast(size):
    table = walk()
    table.loc[146:, "y"] += size
    fit = fit_and_warnings("y ~ x", table, ar=1)[0]
    assert "additive" not in fit.outliers()["reason"].tolist()
    end = table["y"].iloc[-1] - table["x"].iloc[-1]
    assert fit.forecast(1, {"x": [0]})["mean"].item() == pytest.approx(end, abs=0.1 * size)


def test_a_last_row_that_is_set_aside_is_warned_of():
    table = walk()
    table.loc[149, "y"] += 15
    assert fit_and_warnings("y ~ x", table, ar=1)[1]["discounted_end"].rows == (149,)


def test_skewed_innovations_build_up_to_the_mean_of_the_series():
    shocks = np.random.default_rng(0).lognormal(size=1500)
    y = pd.Series(shocks).ewm(alpha=0.2, adjust=False).mean()[100:].to_numpy() / 0.2
    fit = fit_and_warnings("y ~ 1", {"y": y}, ar=1)[0]
    assert fit.coef["Intercept"] < y.mean() - 1.5  # the line follows the median innovation
    assert fit.forecast(60)["mean"].iloc[-1] == pytest.approx(y.mean(), abs=0.3)


def test_a_fit_that_the_conditional_likelihood_made_says_so(tmp_path):
    fit = sph.load(SAVED / "format_3_series.nc")
    fit.save(tmp_path / "again.nc")
    for each in (fit, sph.load(tmp_path / "again.nc")):
        assert "earlier release" in repr(each)
        with pytest.warns(sph.DataWarning, match="earlier release.*Fit it again"):
            forecast = each.forecast(2, {"x": [0.0, 0.0]})
        with pytest.warns(sph.DataWarning, match="earlier release.*Fit it again"):
            assert_allclose(
                each.predict({"x": [0.0, 0.0]}, kind="response", forecast=True), forecast
            )
    assert "earlier release" not in repr(fit.refit_without_outliers())


def test_a_spread_that_grows_with_time_does_not_shoot_up_at_the_end():
    widths = []
    for seed in range(6):
        t, shocks = np.arange(301), np.random.default_rng(seed).normal(size=301)
        table = pd.DataFrame({"t": t, "y": t + np.exp(t / 150) * shocks})
        forecast = fit_and_warnings("y ~ t", table[:300], ar=1, time="t")[0].forecast(1)
        widths.append((forecast["upper"] - forecast["lower"]).item() / (3.92 * np.exp(2)))
    assert 0.85 < np.mean(widths) < 1.2


@pytest.mark.parametrize("rows", [2, 3, 4, 6])
def test_a_recent_change_of_level_is_warned_of(rows):
    table = pd.DataFrame({"y": np.random.default_rng(0).normal(size=200)})
    table.loc[200 - rows :, "y"] += np.append(np.full(rows - 1, 9.0), 9.0 if rows == 2 else 1.0)
    assert "discounted_end" in fit_and_warnings("y ~ 1", table, ar=1)[1]


def test_a_walk_that_stays_on_one_side_of_its_line_is_not_called_skewed():
    fits = (fit_and_warnings("y ~ x", walk(seed), ar=1)[0] for seed in range(6))
    assert not any("skewed" in repr(fit) for fit in fits)


def test_the_trend_of_a_skewed_walk_is_said_to_be_the_typical_change():
    steps = np.random.default_rng(0).lognormal(size=300)
    table = pd.DataFrame({"t": np.arange(300), "y": steps.cumsum()})
    fit = fit_and_warnings("y ~ t", table, ar=1)[0]
    assert "The average change is higher" in " ".join(repr(fit).split())
    assert fit.summary().loc["t", "upper"] < steps.mean()
    by_mean = fit_and_warnings("y ~ t", table, ar=1, loss="l2", contamination="learn")[0]
    assert abs(by_mean.coef["t"] - steps.mean()) < steps.std() / np.sqrt(300)


def test_an_sd_that_a_few_draws_inflate_is_noted(case):
    fit, found = fit_and_warnings("y ~ x", case("ar_forecast")[:90], ar=1)
    level = fit.summary().loc["Intercept"]
    assert level["sd"] > (level["upper"] - level["lower"]) / 2
    assert "inflate the sd of 'Intercept'," in " ".join(repr(fit).split())
    assert "unit_root" not in found
