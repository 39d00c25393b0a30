"""Predictions follow the residuals' skew and spread, and the fit says what its line estimates."""

import numpy as np
import pandas as pd
import pytest

from sph_stan.inference.error_shape import error_shape
from sph_stan.reports import plot_data
from sph_stan.workflows.result import analysis_of
from tests.sampling import fit_and_warnings


def sample(kind, n, seed):
    rng = np.random.default_rng(seed)
    x, e = rng.normal(size=(2, n))
    y = {
        "lognormal": x + np.exp(e),
        "unequal": x + e * np.exp(x / 2),
        "raised": x + e + 60 * (rng.random(n) < 0.1),
    }[kind]
    return pd.DataFrame({"x": x, "y": y, "g": np.arange(n) % 20})


def text(fit):
    return " ".join(repr(fit).split())


@pytest.mark.parametrize("kind", ["lognormal", "unequal"])
@pytest.mark.parametrize(
    ("more", "options"),
    [("", {}), (" + (1 | g)", {}), ("", {"prior": "spike_slab"}), ("", {"ar": 1})],
)
def test_each_tail_misses_its_share_at_low_and_high_x(kind, more, options):
    n, new = 2000, sample(kind, 4000, 1)
    fit = fit_and_warnings("y ~ x" + more, sample(kind, n, 0), draws=500, **options)[0]
    band = fit.predict(new, 0.9, "response", forecast=False)
    error = np.sqrt(0.05 * 0.95 * (2 / n + 2 / len(new)))
    for half in (new["x"] < 0, new["x"] > 0):
        for missed in (new["y"] < band["lower"], new["y"] > band["upper"]):
            assert missed[half].mean() == pytest.approx(0.05, abs=3 * error)


def test_delays_are_predicted_with_their_long_tail(case):
    data = case("skewed_delays")
    fit = fit_and_warnings("delay ~ hour", data)[0]
    lower, upper = fit.predict({"hour": 20}, kind="response").loc[0, ["lower", "upper"]]
    assert data["delay"].min() < lower < -5 and upper > 80
    assert f"average lies {fit.residuals.mean():.3g} above it" in text(fit)
    assert "For the mean, use estimand='mean'." in text(fit)
    assert "For the median, use loss='l1', contamination='learn'." in text(fit)
    draws = fit.to_arviz(posterior_predictive=True)["posterior_predictive"]["y"].to_numpy()
    assert np.mean(draws < -20) < 0.01
    grid = plot_data.picture(analysis_of(fit), "predictive", None)["grid"]
    assert data["delay"].between(grid[0], grid[-1]).mean() > 0.99


def test_symmetric_errors_get_no_word_of_skew(fit):
    assert "skewed" not in repr(fit)


def test_outliers_are_predicted_on_their_own_side_and_pictured():
    data = sample("raised", 400, 0)
    fit = fit_and_warnings("y ~ x", data, draws=500)[0]
    band = {kind: fit.predict({"x": 0}, kind=kind).loc[0] for kind in ("response", "inlier")}
    assert band["response"]["upper"] > 55 and band["inlier"]["upper"] < 2.5
    assert band["response"]["lower"] == pytest.approx(-1.96, abs=0.3)
    assert plot_data.picture(analysis_of(fit), "predictive", None)["grid"][-1] > 60


def test_few_rows_fall_back_on_the_working_law_and_a_particular_model_keeps_it():
    def shape(n, **options):
        fit = fit_and_warnings("y ~ x", sample("lognormal", n, 0), draws=100, **options)[0]
        return error_shape(analysis_of(fit).posterior)

    assert shape(8).trust < 0.5 < 0.95 < shape(200).trust
    assert shape(200, contamination=0) is None


def test_the_printed_table_folds_a_factor_before_it_hides_a_term():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"state": np.arange(360) % 36, "treated": rng.integers(2, size=360)})
    table["y"] = 10.0 * table["state"] + 0.1 * table["treated"] + rng.normal(size=360)
    fit = fit_and_warnings("y ~ treated + C(state)", table, draws=300)[0]
    assert "\ntreated " in repr(fit) and "C(state): 35 coefficients" in repr(fit)
    assert "weaker terms" not in repr(fit)
    assert "treated" in plot_data.picture(analysis_of(fit), "coef", None)["terms"]


def test_a_response_that_is_mostly_zero_is_predicted_with_its_tail():
    data = sample("lognormal", 400, 0).assign(y=lambda t: (t["y"] - t["x"]) * (t["g"] < 8))
    band = fit_and_warnings("y ~ x", data, draws=500)[0].predict(level=0.9, kind="response")
    assert np.mean(data["y"] > band["upper"]) == pytest.approx(0.05, abs=0.02)
    assert band["lower"].min() > -0.2
