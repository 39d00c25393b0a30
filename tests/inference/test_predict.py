import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import sph_stan as sph
from studies.simulate import autoregressive


def assert_quantiles(found, expected, sd, effective_draws):
    """Within four standard errors of the 5% or 95% quantile of a normal."""
    error = sd * np.sqrt(0.05 * 0.95 / effective_draws) / stats.norm.pdf(stats.norm.ppf(0.05))
    assert (4 * np.asarray(error) > np.abs(np.asarray(found) - np.asarray(expected)).T).all()


@pytest.mark.parametrize(("kind", "prefix"), [("mean", "mean"), ("response", "obs")])
def test_least_squares_intervals_are_the_classical_ones(table, kind, prefix):
    formula = "y ~ a * C(g)"
    fit = sph.fit(formula, table, loss="l2", seed=1)
    exact = smf.ols(formula, table).fit().get_prediction(table[:5]).summary_frame(alpha=0.1)
    bounds = exact[[f"{prefix}_ci_lower", f"{prefix}_ci_upper"]].to_numpy()
    found = fit.predict(table[:5], level=0.9, kind=kind)[["lower", "upper"]]
    assert_quantiles(found, bounds, np.ptp(bounds, axis=1) / 3.29, fit.summary()["ess_tail"].min())


def test_a_row_is_predicted_alike_alone_or_in_company(table):
    fit = sph.fit("y ~ poly(a, 2) + bs(b, df=4) + g", table, seed=1)
    together = fit.predict(table, kind="response")
    assert_allclose(fit.predict(table.iloc[[7]], kind="response"), together.iloc[[7]])
    assert_allclose(together["mean"], fit.fitted)
    assert fit.predict(table.iloc[[7]].assign(a=np.nan)).isna().all(axis=None)
    with pytest.raises(sph.InputError, match="'new level'"):
        fit.predict(table.assign(g="new level"))


def test_weights_scale_the_noise_of_a_new_row(table):
    fit = sph.fit("y ~ 1", table.assign(w=1.0), weights="w", loss="l2", scale=3.0, seed=1)
    found = fit.predict({"w": [1.0, 9.0]}, level=0.9, kind="response")
    sd = np.sqrt(9 / np.array([1, 9]) + 9 / len(table))
    exact = table["y"].mean() + np.outer(sd, stats.norm.ppf([0.05, 0.95]))
    assert_quantiles(found[["lower", "upper"]], exact, sd, 8000)


def test_selections_average_over_models(wide_fit):
    new = np.random.default_rng(5).normal(size=(3, 4000))
    draws = wide_fit.draws().reshape(2000, -1)
    line = draws[:, 0] + new @ draws[:, 1:].T
    expected = [line.mean(axis=1), *np.quantile(line, [0.025, 0.975], axis=1)]
    assert_allclose(wide_fit.predict(new).T, expected)


@pytest.fixture(scope="module")
def quarterly():
    x, e = autoregressive(np.random.default_rng(0), (203, 2), 0.8).T
    return pd.DataFrame({"x": x, "y": x + e}, pd.period_range("1970Q1", periods=203, freq="Q"))


@pytest.fixture(scope="module")
def serial_fit(quarterly):
    return sph.fit("y ~ x", quarterly[:200], ar=1, loss="l2", scale=0.6, seed=1)


def test_forecasts_carry_the_last_residual_forward(quarterly, serial_fit):
    coef, phi = serial_fit.draws().reshape(-1, 2), serial_fit.draws("ar").ravel()
    line = coef[:, 0] + np.outer(quarterly["x"][199:], coef[:, 1])
    steps = np.arange(1, 4)[:, None]
    centre = line[1:] + phi**steps * (quarterly["y"].iloc[199] - line[0])
    noise_sd = 0.6 * np.sqrt((1 - phi ** (2 * steps)) / (1 - phi**2))
    found = serial_fit.predict(quarterly[200:], level=0.9, kind="response")
    assert_allclose(found["mean"], centre.mean(axis=1))
    covered = stats.norm.cdf(found[["upper"]].to_numpy(), centre, noise_sd).mean(axis=1)
    assert_allclose(covered, 0.95, atol=4 * np.sqrt(0.05 * 0.95 / phi.size))
    # A skipped period is still a step.
    assert_allclose(serial_fit.predict(quarterly[202:])["mean"], found["mean"].iloc[2])


def test_rows_that_do_not_follow_are_not_forecast_in_silence(quarterly, serial_fit):
    unlabelled = quarterly[200:].reset_index(drop=True)
    with pytest.warns(sph.DataWarning, match="forecast=True"):
        plain = serial_fit.predict(unlabelled)
    assert_allclose(plain["mean"], serial_fit.coef @ [np.ones(3), unlabelled["x"]])
    assert_allclose(
        serial_fit.predict(unlabelled, forecast=True), serial_fit.predict(quarterly[200:])
    )


def test_a_missing_row_and_a_missing_label_are_the_same_gap(quarterly):
    blank = quarterly.assign(y=quarterly["y"].mask(np.arange(203) == 50))
    fits = [sph.fit("y ~ x", data, ar=1, draws=400, seed=1) for data in (blank, blank.dropna())]
    joined = sph.fit("y ~ x", blank.dropna().reset_index(drop=True), ar=1, draws=400, seed=1)
    assert_allclose(fits[0].draws(), fits[1].draws())
    assert "1 gap" in repr(fits[1])
    assert "gap" not in repr(joined)
    assert fits[1].outliers()["score"].notna().all()
