"""A fit's own method, and the one set of draws that follows it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sph_stan as sph
from sph_stan.cli import main
from sph_stan.reports import plot_data
from sph_stan.reports.arviz_adapter import _arviz
from sph_stan.workflows.result import analysis_of
from tests.sampling import ENGINES, fit_and_warnings

FORMULA = "y ~ x + noisy"


def panel(seed=0, firms=30):
    rng, row = np.random.default_rng(seed), np.arange(firms * 10)
    shocks = rng.normal(size=(2, firms))[:, row % firms]
    table = pd.DataFrame({"firm": row % firms, "noisy": 1.0 * (row < firms)})
    table["x"] = 5 + shocks[0] + rng.normal(size=row.size) / 3
    noise = shocks[1] + rng.normal(size=row.size) * (1 + 9 * table["noisy"])
    return table.assign(y=table["x"] + noise)


@pytest.fixture(scope="module")
def clustered():
    return sph.fit(FORMULA, panel(), cluster="firm", seed=1)


def test_a_method_at_fit_time_is_the_same_as_afterwards(clustered):
    plain = sph.fit(FORMULA, panel(), seed=1)
    assert_array_equal(*(fit.draws(method="posterior") for fit in (plain, clustered)))
    for report in (sph.Fit.summary, sph.Fit.vcov, sph.Fit.anova):
        pd.testing.assert_frame_equal(report(clustered), report(plain, cluster="firm"))
    pd.testing.assert_frame_equal(clustered.hypothesis("x"), plain.hypothesis("x", cluster="firm"))
    pd.testing.assert_frame_equal(clustered.summary(method="auto"), plain.summary())
    assert "by the method 'cluster'" in repr(clustered)


def test_one_set_of_draws_serves_every_report(clustered, tmp_path):
    draws, table = clustered.draws(), clustered.summary()
    flat = draws.reshape(-1, 3)
    assert table.loc["x", "sd"] > 1.2 * clustered.summary(method="posterior").loc["x", "sd"]
    assert_allclose(flat.mean(axis=0), clustered.coef)
    widths = np.ptp(np.quantile(flat, [0.025, 0.975], axis=0), axis=0)
    assert_allclose(widths, table["upper"] - table["lower"], rtol=0.05)
    band = clustered.predict({"x": 9.0, "noisy": 0.0})[["lower", "upper"]]
    assert_allclose(band.iloc[0], np.quantile(flat @ [1, 9, 0], [0.025, 0.975]))
    picture = plot_data.picture(analysis_of(clustered), "coef", None)
    assert_allclose(picture["outer"], table[["lower", "upper"]][1:])
    assert_array_equal(clustered.to_arviz()["posterior"]["coef"], draws)

    clustered.save(tmp_path / "fit.nc")
    loaded = sph.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(clustered)
    assert_allclose(loaded.draws(), draws)
    assert_array_equal(_arviz().from_netcdf(tmp_path / "fit.nc")["posterior"]["coef"], draws)


def test_clusters_given_as_values_are_kept_with_the_fit(clustered, tmp_path):
    table = panel()
    table.loc[7, "y"] = 1e4
    fit = fit_and_warnings(FORMULA, table.drop(columns="firm"), cluster=table["firm"] / 2)[0]
    fit.save(tmp_path / "fit.nc")
    refit = sph.load(tmp_path / "fit.nc").refit_without_outliers()
    assert 7 not in refit.residuals.index
    assert_allclose(refit.summary()["sd"], clustered.summary()["sd"], rtol=0.1)


def test_few_clusters_give_the_draws_heavy_tails():
    fit = sph.fit(
        "y ~ x",
        panel(firms=5).assign(y=lambda t: t["x"].round()),
        cluster="firm",
        loss="l2",
        seed=1,
    )
    width = np.ptp(np.quantile(fit.draws()[..., 1], [0.025, 0.975]))
    assert width > 1.25 * 3.92 * fit.summary().loc["x", "sd"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("more", ["", " + C(unit)"])
def test_auto_widens_to_the_sandwich_and_says_so(more, engine):
    table = panel(firms=60).assign(unit=lambda t: t.index % 45)
    fit, found = fit_and_warnings(FORMULA + more, table, engine=engine, draws=2000)
    own, sampled, sandwich = (fit.summary(method=m)["sd"] for m in (None, "posterior", "hc1"))
    assert own["noisy"] > 1.5 * sampled["noisy"]
    # Student's allowance for a sandwich on few rows is at most that of 4 degrees of freedom.
    assert 0.9 < own["noisy"] / sandwich["noisy"] < 1.05 * stats.t.ppf(0.975, 4) / 1.96
    assert "intervals were widened" in repr(fit) and "unequal_spread" not in found


@pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
@settings(max_examples=8)
@given(st.integers(0, 999), st.floats(-1e4, 1e4))
def test_auto_never_narrows_and_ignores_the_origin(seed, shift):
    table = panel(seed, firms=8)
    fit, moved = (
        sph.fit(FORMULA, t, draws=300, seed=1) for t in (table, table.assign(x=table["x"] + shift))
    )
    gain = np.linalg.solve(fit.vcov("posterior"), fit.vcov())
    assert np.linalg.eigvals(gain).real.min() > 1 - 1e-8
    assert_allclose(moved.summary()["sd"][1:], fit.summary()["sd"][1:], rtol=0.02)


@pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
@pytest.mark.parametrize(
    ("more", "options"),
    [
        ("", {"prior": "spike_slab"}),
        (" + (1 | firm)", {}),
        ("", {"alpha": 1.0}),
        ("", {"loss": "l2"}),
        ("", {"scale": "sample"}),
        ("", {"contamination": 0}),
        ("", {"method": "posterior"}),
    ],
)
def test_the_draws_stay_without_a_sandwich_or_for_a_particular_model(more, options):
    fit = sph.fit(FORMULA + more, panel(), draws=200, seed=1, **options)
    assert_array_equal(fit.draws(), fit.draws(method="posterior"))


def test_cross_check_compares_the_draws_as_sampled():
    check = sph.cross_check(FORMULA, panel(), cluster="firm", engine="stanli", seed=1)
    assert check.agree
    sampled = check.gibbs.draws(method="posterior")[..., 1].std()
    assert check.table.loc[("x", "sd"), "gibbs"] == pytest.approx(sampled)


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        (
            "",
            {"method": "hac", "prior": "spike_slab"},
            "method='hac' does not work with a sparse prior",
        ),
        (
            " + (1 | firm)",
            {"method": "sandwich"},
            "method='sandwich' does not work with group terms",
        ),
        ("", {"method": "cluster"}, "needs cluster="),
        ("", {"method": "sandwich", "cluster": "firm"}, "no use under method='sandwich'"),
        ("", {"cluster": "frim"}, "Did you mean 'firm'"),
    ],
)
def test_a_method_that_cannot_work_is_refused_by_name(more, options, words):
    with pytest.raises(sph.InputError, match=words):
        sph.fit(FORMULA + more, panel(), **options)


def test_the_command_line_saves_its_method(clustered, tmp_path):
    panel().to_csv(tmp_path / "in.csv", index=False)
    flags = ["--cluster", "firm", "--seed", "1", "--save", str(tmp_path / "fit.nc")]
    assert main(["fit", str(tmp_path / "in.csv"), FORMULA, *flags]) == 0
    assert_allclose(sph.load(tmp_path / "fit.nc").vcov(), clustered.vcov(), rtol=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_protected_mean_and_median_fit_the_rows_that_the_default_keeps(case, engine):
    data = case("skewed_delays")
    data.loc[[3, 4], "delay"], data.loc[5, "hour"] = 999_999, 1700
    model = smf.ols("delay ~ hour", data.drop(index=[3, 4, 5]))
    options = {"contamination": "learn", "engine": engine, "draws": 2000}
    mean, median = (
        fit_and_warnings("delay ~ hour", data, loss=loss, **options)[0] for loss in ("l2", "l1")
    )
    for fit in (mean, median):
        assert fit.outliers().query("flagged")["reason"].to_dict() == {
            3: "code",
            4: "code",
            5: "cut_off",
        }
    table, squares = mean.summary(), model.fit(cov_type="HC3")
    assert (abs(table["mean"] - squares.params) < 4 * table["sd"] / table["ess_bulk"] ** 0.5).all()
    assert_allclose(table["sd"], squares.bse, rtol=4 / table["ess_bulk"].min() ** 0.5)
    assert median.coef["hour"] == pytest.approx(0.25, abs=0.05)


def test_a_term_that_rests_on_two_clusters_has_draws_as_wide_as_its_interval():
    table = panel().assign(treated=lambda t: 1.0 * (t["firm"] < 2))
    fit = sph.fit(f"{FORMULA} + treated", table, cluster="firm", seed=1)
    drawn = np.quantile(fit.draws()[..., -1], [0.025, 0.975])
    assert np.ptp(drawn) == pytest.approx(np.ptp(fit.intervals().loc["treated"]), rel=0.05)
