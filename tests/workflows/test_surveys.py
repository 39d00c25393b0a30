"""Sampling weights and strata. The table of twins holds them to svyglm and rq."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sph_stan as sph
from tests.sampling import ENGINES, LIMIT, assert_moments, fit_and_warnings

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
DESIGN = {"sampling_weights": "p", "strata": "stratum", "cluster": "unit"}


@pytest.fixture(scope="module")
def survey():
    """The rich are oversampled, and each stratum numbers its units from 0."""
    rng, n = np.random.default_rng(0), 3000
    unit = np.arange(n) // 25
    x = rng.normal(size=n) + rng.normal(size=120)[unit]
    y = np.exp(0.3 * x + 0.2 * rng.normal(size=120)[unit] + 0.4 * rng.normal(size=n))
    table = pd.DataFrame({"y": y, "x": x, "stratum": unit // 4, "unit": unit % 4})
    return table.assign(p=500 / np.where(y > 1.5, 4, 1))


def linearised(table, inside):
    """A textbook's weighted mean of a domain, and its standard error."""
    weights = table["p"] * inside
    mean = np.average(table["y"], weights=weights)
    totals = (weights * (table["y"] - mean)).groupby([table["stratum"], table["unit"]]).sum()
    by_stratum = totals.groupby("stratum")
    return mean, np.sqrt((by_stratum.var() * by_stratum.size()).sum()) / weights.sum()


@pytest.mark.parametrize("left_out", ["no row", "weight", "missing"])
def test_a_domains_mean_counts_the_units_that_have_no_row_in_it(survey, left_out):
    inside = (survey["unit"] < 2) | (left_out == "no row")
    table = survey.assign(
        **{"p": survey["p"] * inside} if left_out == "weight" else {"y": survey["y"].where(inside)}
    )
    found = sph.fit("y ~ 1", table, estimand="mean", seed=1, **DESIGN).summary().iloc[0]
    mean, error = linearised(survey, inside)
    assert abs(found["mean"] - mean) < LIMIT * error / np.sqrt(8000)
    assert found["sd"] == pytest.approx(error, rel=0.01)


def test_the_median_is_the_populations_and_precisions_say_that_they_differ(survey):
    median = np.quantile(survey["y"], 0.5, weights=survey["p"], method="inverted_cdf")
    found = sph.fit("y ~ 1", survey, quantile=0.5, seed=1, **DESIGN).summary().iloc[0]
    assert abs(found["mean"] - median) < 0.3 * found["sd"]
    other, warned = fit_and_warnings("y ~ 1", survey, quantile=0.5, weights="p")
    assert other.coef.iloc[0] - median > found["sd"]
    assert any("sampling_weights" in str(each) for each in warned.values())


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("quantile", [None, 0.7])
def test_the_weight_multiplies_the_loss(survey, engine, quantile):
    table = survey[::120].assign(p=np.tile([1.0, 2, 3, 5, 9], 5))
    options = {"quantile": quantile} if quantile else {"alpha": 0.8}
    options |= {"sampling_weights": "p", "contamination": 0, "engine": engine, "seed": 1}
    fit = sph.fit("y ~ 1", table, draws=5000, **options)
    grid = np.linspace(-2, 5, 7001)
    e = (table["y"].to_numpy() - grid[:, None]) / fit.draws("sigma").mean()
    loss = np.abs(e) + (2 * quantile - 1) * e if quantile else np.sqrt(1.64 * (0.64 + e**2))
    total = loss @ (table["p"] / table["p"].mean())
    density = np.exp(total.min() - total)
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    assert_moments(fit, {"Intercept": (mean, sd)})


def test_averages_use_the_weights_and_survive_saving(survey, tmp_path):
    sph.fit("y ~ x + I(x^2)", survey, estimand="mean", seed=1, **DESIGN).save(tmp_path / "fit.nc")
    fit, x = sph.load(tmp_path / "fit.nc"), np.average(survey["x"], weights=survey["p"])
    assert_allclose(fit.means()["mean"], np.average(fit.fitted, weights=survey["p"]), rtol=1e-3)
    assert_allclose(fit.effects("x")["mean"], fit.coef @ [0, 1, 2 * x], rtol=1e-3)
    assert "30 strata" in repr(fit)


def test_a_negative_weight_is_refused(survey):
    with pytest.raises(sph.InputError, match="sampling_weights"):
        sph.fit("y ~ x", survey.assign(p=survey["x"]), **DESIGN)


def test_a_code_among_the_weights_and_a_mistyped_stratum_are_named(survey):
    table = survey.copy()
    table.loc[7, ["p", "stratum"]] = 999_999, 99
    fit, warned = fit_and_warnings("y ~ x", table, estimand="mean", **DESIGN)
    assert warned["far_row"].rows == (7,)
    assert "1 of the strata have one sampling unit" in " ".join(repr(fit).split())
