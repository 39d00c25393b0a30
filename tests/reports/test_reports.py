"""Summaries, printing and convergence warnings."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sph_stan as sph


def test_summary_describes_the_draws(fit):
    draws = fit.draws("coef")
    assert draws.shape == (4, 2000, 4)
    flat, table = draws.reshape(-1, 4), fit.summary(level=0.8)
    assert list(table) == ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert list(table.index) == list(fit.coef.index) == ["Intercept", "a", "b", "c"]
    assert_allclose(table["mean"], flat.mean(axis=0))
    assert_allclose(table["sd"], flat.std(axis=0, ddof=1))
    assert_allclose(table[["lower", "upper"]].T, np.quantile(flat, [0.1, 0.9], axis=0))
    assert_allclose(fit.intervals(0.8), table[["lower", "upper"]])
    assert_allclose(fit.vcov(), np.cov(flat.T))
    assert (fit.engine, fit.converged, fit.nobs, fit.seed) == ("gibbs", True, 120, 1)


def test_results_are_copies(fit):
    before = fit.summary()
    draws, coef = fit.draws("coef"), fit.coef
    draws[:] = coef.iloc[:] = 0
    pd.testing.assert_frame_equal(fit.summary(), before)


def test_fitted_values_keep_the_index_and_the_offset(table):
    data = table.set_axis([f"r{i}" for i in range(120)]).copy()
    data.loc["r3", "a"] = np.nan
    fit = sph.fit("y ~ a", data, offset="b", seed=1)
    used = data.drop("r3")
    expected = fit.coef["Intercept"] + fit.coef["a"] * used["a"] + used["b"]
    pd.testing.assert_series_equal(fit.fitted, expected, check_names=False)
    pd.testing.assert_series_equal(fit.residuals, used["y"] - expected, check_names=False)
    assert "119 rows (dropped 1 with missing values)" in repr(fit)


def test_a_drawn_seed_reproduces_the_fit(table):
    first = sph.fit("y ~ a", table)
    assert_array_equal(sph.fit("y ~ a", table, seed=first.seed).draws(), first.draws())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.summary(95), "use 0.95 for 95%"),
        (lambda fit: fit.intervals(0), "level"),
        (lambda fit: fit.intervals(method="HAC"), "'hac'"),
        (lambda fit: fit.draws("beta"), "'coef'"),
        (lambda fit: fit.inclusion, "spike_slab"),
        (lambda fit: fit.selected(), "spike_slab"),
        (lambda fit: fit.predict(kind="noise"), "'response'"),
        (lambda fit: fit.predict(offset=[1.0]), "describe new rows"),
    ],
)
def test_bad_requests_name_the_way_out(fit, call, words):
    with pytest.raises(sph.InputError, match=words):
        call(fit)


def test_a_short_run_warns_once_with_advice(table):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = sph.fit("y ~ a", table, draws=20, seed=1)
        text = repr(fit)
        fit.summary()
    assert [warning.category for warning in caught] == [sph.ConvergenceWarning]
    assert caught[0].filename == __file__
    assert "draws=1000" in str(caught[0].message)
    assert not fit.converged
    assert "has not converged" in text


def test_names_are_escaped_in_notebooks(table):
    fit = sph.fit_arrays(table[["a"]].set_axis(["<script>"], axis=1), table["y"], seed=1)
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()


def test_a_wide_selection_prints_briefly_and_stays_sparse(wide_fit):
    lines = repr(wide_fit).splitlines()
    assert len(lines) < 25
    assert wide_fit.selected() == ["x7", "x3000"]
    assert list(wide_fit.summary()).count("inclusion") == 1
    assert wide_fit.inclusion.size == 4000
    assert len(pickle.dumps(wide_fit)) < 8 * 4000 * 200  # dense draws would be ten times this


def test_a_fit_pickles(fit, table):
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    pd.testing.assert_frame_equal(copy.predict(table), fit.predict(table))


@pytest.mark.parametrize("options", [{"draws": 10**11}, {"engine": "stanli", "draws": 10**11}])
def test_what_cannot_fit_in_memory_is_refused_at_once(table, options):
    with pytest.raises(sph.InputError, match=r"needs about [\d,.]+ GiB.*Lower draws"):
        sph.fit("y ~ a", table, **options)


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize(
    ("slope", "spikes", "noted"), [(0, 20, True), (30, 20, False), (0, 0, False)]
)
def test_a_selection_that_may_have_missed_terms_says_so(slope, spikes, noted):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 80))
    y = slope * x[:, 0] + rng.normal(size=60) + spikes * (np.arange(60) % 20 == 0)
    fit = sph.fit_arrays(x, y, prior="spike_slab", draws=200, seed=1)
    assert ("miss real terms" in " ".join(repr(fit).split())) == noted
