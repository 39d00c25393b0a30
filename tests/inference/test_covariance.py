import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sph_stan as sph
from sph_stan.numerics.long_run import long_run_covariance
from studies.simulate import autoregressive


@pytest.fixture(scope="module")
def series():
    x, z, e = autoregressive(np.random.default_rng(0), (400, 3), 0.7).T
    return pd.DataFrame({"x": x, "z": z, "y": x + e * (1 + abs(z))})


def assert_same_errors(fit, method, expected):
    # The standard errors are linear in the posterior covariance, whose relative error this is.
    error = np.sqrt(2 / fit.summary()["ess_bulk"].min())
    assert_allclose(np.sqrt(np.diag(fit.vcov(method))), expected, rtol=4 * error)


@pytest.mark.parametrize("weighted", [False, True])
def test_least_squares_matches_statsmodels(series, weighted):
    weights = np.linspace(1, 5, len(series)) if weighted else np.ones(len(series))
    fit = sph.fit("y ~ x + z", series, loss="l2", weights=weights, draws=20_000, seed=1)
    model = sm.WLS(series["y"], sm.add_constant(series[["x", "z"]]), weights)
    assert_same_errors(fit, "hc1", model.fit(cov_type="HC1").bse)
    assert_same_errors(fit, "sandwich", model.fit(cov_type="HC3").bse)
    assert_same_errors(fit, "adjusted", model.fit().bse)


def test_hac_matches_the_r_package_sandwich(series, tmp_path):
    load = ["Rscript", "-e", "library(sandwich)"]
    if not shutil.which("Rscript") or subprocess.run(load, capture_output=True).returncode:
        pytest.skip("needs R with the package sandwich")
    series.to_csv(tmp_path / "series.csv", index=False)
    code = "cat(sqrt(diag(kernHAC(lm(y ~ x + z, read.csv('series.csv'))))))"
    output = subprocess.check_output([*load, "-e", code], cwd=tmp_path, text=True)
    fit = sph.fit("y ~ x + z", series, loss="l2", draws=20_000, seed=1)
    assert_same_errors(fit, "hac", np.array(output.split(), dtype=float))


def test_the_robust_sandwich_matches_its_definition(table):
    fit = sph.fit("y ~ a + b + c", table, contamination=0, seed=1)
    z = np.column_stack([np.ones(len(table)), table[["a", "b", "c"]]])
    alpha, sigma, s = np.median(fit.draws("alpha")), fit.draws("sigma")[0, 0], fit.vcov().to_numpy()
    e = fit.residuals.to_numpy() / sigma
    u = z * (np.hypot(1, alpha) * e / np.hypot(alpha, e))[:, None] / sigma
    assert_allclose(fit.vcov("hc1"), s @ u.T @ u @ s * 120 / 116)
    u /= 1 - np.diag(z @ np.linalg.pinv(z))[:, None]
    assert_allclose(fit.vcov("sandwich"), s @ u.T @ u @ s)
    assert_allclose(fit.vcov("adjusted"), s @ z.T @ z @ s / sigma**2)
    half = 1.6448536269514722 * np.sqrt(np.diag(fit.vcov("hc1")))
    assert_allclose(fit.intervals(0.9, "hc1").T, [fit.coef - half, fit.coef + half])


@pytest.mark.parametrize("rho", [0.0, 0.8, -0.5])
def test_the_long_run_variance_of_an_autoregression(rho):
    n = 20_000
    u = autoregressive(np.random.default_rng(1), (n, 20), rho)
    ratios = [long_run_covariance(column[:, None], np.arange(n))[0, 0] for column in u.T]
    ratios = np.array(ratios) / (n * (1 + rho) / (1 - rho))
    assert abs(ratios.mean() - 1) < 4 * ratios.std(ddof=1) / np.sqrt(ratios.size)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("rows", "prior", "words"),
    [
        (120, "spike_slab", "selects them from the data"),
        (4, "ridge", "more rows than terms"),
        (120, sph.Ridge(sd=0.01), "bias of shrinkage"),
    ],
)
@pytest.mark.parametrize("method", ["adjusted", "sandwich", "hac"])
def test_invalid_methods_are_refused_with_the_reason(table, rows, prior, words, method):
    fit = sph.fit("y ~ a + b + c", table[:rows], prior=prior, draws=100, seed=1)
    with pytest.raises(sph.InputError, match=words):
        fit.intervals(method=method)


def test_the_covariance_of_a_selection(table):
    fit = sph.fit("y ~ a + b + c", table, prior="spike_slab", seed=1)
    assert_allclose(fit.vcov(), np.cov(fit.draws().reshape(-1, 4).T), atol=1e-12)


def test_the_printed_fit_names_the_remedies_for_serial_correlation(series, fit):
    text = " ".join(repr(sph.fit("y ~ x", series, seed=1)).split())
    assert "use method='hac', or use ar=1" in text
    assert "autocorrelated" not in repr(sph.fit("y ~ x", series, ar=1, draws=500, seed=1))
    assert "autocorrelated" not in repr(fit)


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
def test_an_outlier_that_hides_the_autoregression_is_noted_with_its_remedy(series):
    spiked = series.assign(y=series["y"] + 1e4 * (series.index == 200))
    fit = sph.fit("y ~ x", spiked, ar=1, contamination=0, draws=300, seed=1)
    assert fit.draws("ar").mean() < 0.05
    assert "contamination='auto'" in repr(fit)
    phi = sph.fit("y ~ x", spiked, ar=1, draws=300, seed=1).draws("ar")
    assert abs(phi.mean() - 0.7) < 4 * phi.std()
    phi = fit.refit_without_outliers().draws("ar")
    assert abs(phi.mean() - 0.7) < 4 * phi.std()


def test_heavy_contamination_points_to_the_sandwich(table, fit):
    wild = np.random.default_rng(0).uniform(-1e6, 1e6, 120) * (np.arange(120) % 3 == 0)
    spoiled = sph.fit("y ~ a + b", table.assign(y=table["y"] + wild), contamination=0, seed=1)
    text = " ".join(repr(spoiled).split())
    assert "33% of residuals" in text
    assert "method='sandwich'" in text
    assert "sandwich" not in repr(fit)


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    firm, year = rng.integers(25, size=400), rng.integers(20, size=400)
    x, y = (
        rng.normal(size=25)[firm] + rng.normal(size=20)[year] + rng.normal(size=400) for _ in "xy"
    )
    return pd.DataFrame(
        {"firm": firm, "year": year, "x": np.where(np.arange(400) == 3, np.nan, x), "y": y}
    )


@pytest.mark.parametrize("cluster", [["firm"], ["firm", "year"]])
def test_clusters_match_the_r_package_sandwich(panel, cluster, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("needs R with the package sandwich")
    panel.dropna().to_csv(tmp_path / "panel.csv", index=False)
    code = "d <- read.csv('panel.csv'); cat(sqrt(diag(sandwich::vcovCL(lm(y ~ x, d), "
    code += f"cluster = ~ {' + '.join(cluster)}, type = 'HC2'))))"
    expected = np.array(
        subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path).split(), float
    )
    fit = sph.fit("y ~ x", panel, loss="l2", draws=20_000, seed=1)
    fit.save(tmp_path / "fit.nc")
    table = sph.load(tmp_path / "fit.nc").summary(method="cluster", cluster=cluster)
    assert_allclose(table["sd"], expected, rtol=4 * np.sqrt(2 / table["ess_bulk"].min()))
    for values in (panel[cluster].to_numpy(), panel[cluster].dropna()[::-1]):
        assert_allclose(fit.intervals(method="cluster", cluster=values), table[["lower", "upper"]])


@pytest.mark.parametrize(
    ("cluster", "words"),
    [
        (None, "needs cluster="),
        ("frim", "Did you mean 'firm'"),
        (np.ones(400), "only one cluster"),
        (np.arange(7), "7 values"),
        (["firm", "year", "firm"], "one or two"),
    ],
)
def test_unusable_clusters_are_named(panel, cluster, words):
    with pytest.raises(sph.InputError, match=words):
        sph.fit("y ~ x", panel, seed=1).vcov("cluster", cluster=cluster)


def test_a_level_of_one_row_is_named_and_gets_a_wide_interval(case):
    fit = sph.fit("y ~ kind", case("rare_level"), seed=1)
    with pytest.warns(sph.DataWarning, match="single row") as caught:
        bounds = fit.intervals(method="sandwich")
    level = bounds.loc[caught[0].message.terms[0]]
    assert level["upper"] - level["lower"] == pytest.approx(4, abs=0.8)
