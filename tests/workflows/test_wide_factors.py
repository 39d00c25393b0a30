"""A folded factor gives the answers of its dummies, and they are never built."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sph_stan as sph
from sph_stan.design.compact import CompactMatrix
from sph_stan.inference.scores import hat_values
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows.result import analysis_of
from tests.sampling import ENGINES, assert_moments, assert_same_moments, prepared

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
METHODS = [
    {"method": "posterior"},
    {"method": "adjusted"},
    {"method": "hc1"},
    {"method": "sandwich"},
    {"method": "cluster", "cluster": "unit"},
    {"method": "cluster", "cluster": "year"},
    {"method": "cluster", "cluster": ["unit", "year"]},
]


def panel(units, years, seed=0):
    """One unit has a single row, and a few rows are wild."""
    rng, row = np.random.default_rng(seed), np.arange(years - 1, units * years)
    table = pd.DataFrame({"unit": (row // years + 3) % units, "year": row % years})
    table["x"], table["z"], table["w"] = (
        2000 + rng.normal(size=row.size),
        *rng.uniform(0.5, 2, (2, row.size)),
    )
    noise = rng.standard_t(5, row.size) + 40 * (row % 97 == 50)
    return table.assign(y=table["x"] + rng.normal(size=units)[table["unit"]] + noise)


def with_dummies(fit):
    posterior = analysis_of(fit).posterior
    assert posterior.design.has_wide_factors
    return sph.Fit(Analysis(replace(posterior, design=posterior.design.with_dummies())))


@pytest.fixture(scope="module", params=["y ~ x * z + C(unit)", "y ~ 0 + C(unit) + z"])
def fit(request):
    return sph.fit(request.param, panel(45, 9), weights="w", draws=500, seed=1)


@pytest.mark.parametrize("how", METHODS, ids=str)
def test_covariances_and_tests_are_those_of_the_dummies(fit, how):
    dense = with_dummies(fit)
    sd = np.sqrt(np.diag(dense.vcov(**how)))
    assert_allclose(*(f.vcov(**how) / np.outer(sd, sd) for f in (fit, dense)), atol=1e-6)
    assert_allclose(fit.anova(**how), dense.anova(**how), rtol=1e-4)
    assert_allclose(fit.hypothesis("z > 0", **how), dense.hypothesis("z > 0", **how), rtol=1e-5)
    ours, theirs = (f.intervals(**how).diff(axis=1)["upper"] for f in (fit, dense))
    assert ours["z"] == pytest.approx(theirs["z"], rel=1e-5)
    # A level's own degrees of freedom are approximate.
    assert (ours / theirs).median() == pytest.approx(1, abs=0.05)


def test_hat_values_are_those_of_the_dummies(fit):
    ours, theirs = (hat_values(analysis_of(f).posterior) for f in (fit, with_dummies(fit)))
    assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("options", [{"loss": "l1"}, {"contamination": 0, "weights": "w"}], ids=str)
def test_an_unprotected_fit_has_the_scale_and_posterior_of_its_dummies(options):
    table = panel(45, 6)
    fit = sph.fit("y ~ x + C(unit)", table, draws=5000, seed=1, **options)
    design = analysis_of(fit).posterior.design
    x = pd.DataFrame(np.asarray(design.x), columns=design.columns)
    options |= {"weights": design.weights}
    dense = sph.fit_arrays(x, table["y"], draws=5000, seed=1, **options)
    assert design.has_wide_factors
    assert fit.draws("sigma")[0, 0] == pytest.approx(dense.draws("sigma")[0, 0], rel=1e-4)
    assert_same_moments(fit, dense, ["x", "C(unit)[T.1]", "C(unit)[T.44]"])


@pytest.mark.parametrize("options", [{}, {"loss": "l1"}], ids=str)
def test_no_report_builds_the_dummies(options, monkeypatch):
    monkeypatch.setattr(
        CompactMatrix, "__array__", lambda *_, **__: pytest.fail("it was made dense")
    )
    table = panel(45, 9)
    fit = sph.fit("y ~ x + C(unit)", table, draws=200, seed=1, **options)
    for how in METHODS:
        assert fit.anova(**how).loc["x", "p"] < 0.01
        assert fit.summary(**how).loc["x", "mean"] == pytest.approx(1, abs=0.3)
    reports = fit.outliers(), fit.predict(table, kind="response"), fit.loo().pareto_k
    assert {len(report) for report in reports} == {len(table)}
    assert 0 < fit.r2().mean() < 1
    assert "x" in fit.refit_without_outliers().coef


def test_a_clustered_sandwich_takes_far_less_memory_than_the_dummies():
    table = panel(400, 100)
    fit = sph.fit("y ~ x + C(unit)", table, loss="l2", chains=2, draws=2100, seed=1)
    tracemalloc.start()
    bounds = fit.intervals(method="cluster", cluster="unit").loc["x"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(table) * 400 * 8 / 2
    assert bounds["upper"] - bounds["lower"] < 0.2


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("prior", "x_mean", "sds"),
    [(sph.Ridge(sd=0.4), 0.0, (0.4, 0.4)), (sph.Ridge({"x": 0.5}, {"x": 0.1}), 0.5, (0.1, np.inf))],
)
def test_a_ridge_reaches_a_folded_factor(prior, x_mean, sds, engine):
    table = panel(45, 4).eval("x = x - 2000").query("y < 2020")
    options = {"loss": "l2", "scale": 1.3, "engine": engine, "draws": 5000, "seed": 1}
    fit = sph.fit("y ~ x + C(unit)", table, prior=prior, **options)
    z = np.c_[np.ones(len(table)), table["x"], table[["unit"]].to_numpy() == np.arange(1, 45)]
    precision = np.array([0, sds[0] ** -2, *[sds[1] ** -2] * 44])
    variance = np.linalg.inv(z.T @ z / 1.3**2 + np.diag(precision))
    mean = variance @ (z.T @ table["y"] / 1.3**2 + precision * x_mean * (np.arange(46) == 1))
    truth = zip(mean, np.sqrt(variance.diagonal()), strict=True)
    assert analysis_of(fit).posterior.design.has_wide_factors
    assert_moments(fit, dict(list(zip(fit.coef.index, truth, strict=True))[:5]))
    with pytest.raises(sph.InputError, match="bias of shrinkage"):
        fit.vcov("sandwich")


@pytest.mark.parametrize("prior", [sph.Ridge(1.0, 1.0), sph.Ridge(sd={"C(unit)[T.2]": 1.0})])
def test_a_prior_that_tells_the_dummies_apart_or_moves_them_gets_them(prior):
    assert not prepared("y ~ x + C(unit)", panel(45, 4), prior=prior).design.has_wide_factors
