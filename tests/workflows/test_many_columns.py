"""The default with more columns than rows, on clean and dirty data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import sph_stan as sph
from sph_stan.inference.summary import leading_terms
from sph_stan.numerics.factored import FactoredDraws
from tests.sampling import discounted, fit_and_warnings


def sample(n, p=100, seed=0):
    """Three common factors carry a dense signal, and x0 has an effect of its own."""
    loadings, rng = np.random.default_rng(0).normal(size=(3, p)), np.random.default_rng(seed)
    common = rng.normal(size=(n, 3))
    table = pd.DataFrame(common @ loadings + rng.normal(size=(n, p))).add_prefix("x")
    return table.assign(y=common.sum(axis=1) + table["x0"] + rng.normal(scale=0.5, size=n))


def heading(fit):
    return repr(fit).splitlines()[1]


def rmse(fit, new):
    return np.sqrt(np.mean((new["y"] - fit.predict(new)["mean"]) ** 2))


@pytest.mark.parametrize(
    ("p", "prior", "note"),
    [(9, "vague ridge", False), (11, "vague ridge", True), (30, "adaptive", False)],
)
def test_the_default_changes_only_what_the_ridge_cannot_determine(p, prior, note):
    fit = fit_and_warnings("y ~ .", sample(30, p))[0]
    assert f"{prior} prior" in heading(fit)
    assert ("prior='adaptive'" in repr(fit)) == note


def test_levels_do_not_count_as_columns_and_a_named_ridge_stays():
    table = sample(30, 40).assign(g=np.arange(30) % 15)
    formula = f"y ~ C(g) + {' + '.join(table.columns[:20])}"
    assert "vague ridge" in heading(fit_and_warnings(formula, table)[0])
    assert "vague ridge" in heading(fit_and_warnings("y ~ .", table, prior="ridge")[0])


def test_wrong_responses_are_discounted_and_predictions_cover():
    table, new = sample(60), sample(2000, seed=1)
    clean, found = fit_and_warnings("y ~ .", table)
    assert not found
    assert not clean.outliers()["flagged"].any()
    band = clean.predict(new, level=0.9, kind="response")
    assert 0.8 < new["y"].between(band["lower"], band["upper"]).mean() < 0.97
    table.loc[[3, 17, 40], "y"] += [15, 20, -25]
    dirty = fit_and_warnings("y ~ .", table)[0]
    assert dirty.outliers().query("flagged").index.sort_values().tolist() == [3, 17, 40]
    assert rmse(dirty, new) < 1.1 * rmse(clean, new) < 1.1


@pytest.mark.parametrize("seed", range(3))
def test_a_skewed_response_keeps_its_tail(seed):
    table = sample(150, 200, seed)
    table["y"] = np.exp(0.3 * table["y"])
    assert len(discounted("y ~ .", table)) <= 3


def test_a_column_that_copies_the_response_is_named():
    table = sample(40)
    fit, found = fit_and_warnings("y ~ .", table.assign(leak=2 * table["y"]))
    assert "perfect_fit" in found
    assert fit.coef["leak"] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("confounded", [False, True])
def test_a_treatment_keeps_its_effect_and_confounding_is_said(confounded):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(100, 200))).add_prefix("x")
    table["d"] = 2 * confounded * table["x0"] + rng.normal(size=100)
    table["y"] = 0.5 * table["d"] + 0.8 * table["x0"] + rng.normal(size=100)
    prior = sph.SpikeSlab(spike_sd="learn", always="d")
    fit, found = fit_and_warnings("y ~ .", table, prior=prior)
    known = sph.fit("y ~ d + x0", table, loss="l2", seed=1).summary().loc["d"]
    ours = fit.summary().loc["d"]
    assert ours["lower"] < known["mean"] < ours["upper"]
    assert ours["sd"] > 0.85 * known["sd"]
    assert ("confounding" in found) == confounded
    assert confounded or "Unless it was randomised" in " ".join(repr(fit).split())


def test_the_learned_ridge_is_not_misled_by_columns_that_are_mostly_constant():
    def with_sparse_columns(n, seed):
        rng, table = np.random.default_rng(seed), sample(n, 60, seed)
        rare = rng.normal(size=(n, 30)) * np.where(rng.random((n, 30)) < 0.2, 1, 1e-3)
        return table.join(pd.DataFrame(rare).add_prefix("rare"))

    table, new, prior = (
        with_sparse_columns(60, 0),
        with_sparse_columns(500, 1),
        sph.Ridge(sd="learn"),
    )
    without = fit_and_warnings("y ~ .", table.iloc[:, :61], prior=prior)[0]
    with pytest.warns(sph.DataWarning, match="far beyond"):
        assert rmse(fit_and_warnings("y ~ .", table, prior=prior)[0], new) < 1.3 * rmse(
            without, new
        )


def test_a_clear_slope_is_printed_although_it_is_outside_the_slab():
    table = pd.DataFrame({"mean": 0.0, "sd": 1.0, "inclusion": np.linspace(0.04, 0, 50)})
    table.loc[49, "mean"] = 4.0
    assert leading_terms(table, 25).tolist() == [0, 1, 2, 3, 4, 49]


@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(1, 9), st.integers(2, 12))
def test_factored_draws_act_as_the_matrix_that_they_stand_for(seed, draws, terms):
    rng = np.random.default_rng(seed)
    exact = sparse.csr_array(rng.normal(size=(draws, terms)) * (rng.random((draws, terms)) < 0.3))
    left, right = rng.normal(size=(draws, 3)), rng.normal(size=(3, terms))
    rows, columns = rng.random(draws), rng.random(terms) * (rng.random(terms) < 0.8)
    noise, starts = rng.normal(size=draws + terms), rng.permutation(draws)
    factored = FactoredDraws(exact, left, right, rows, columns, noise, starts)
    windows = np.array([noise[start : start + terms] for start in starts])
    dense = exact.toarray() + left @ right + np.outer(rows, columns) * windows
    change = rng.normal(size=(terms, terms - 1)) * (rng.random((terms, terms - 1)) < 0.4)
    assert np.asarray(factored) == pytest.approx(dense)
    assert factored[::2, 1:] == pytest.approx(dense[::2, 1:])
    assert factored @ change == pytest.approx(dense @ change)
    assert np.asarray(factored @ sparse.csr_array(change)) == pytest.approx(dense @ change)
    assert factored.sum(axis=0) == pytest.approx(dense.sum(axis=0))
    assert np.asarray(factored.above(factored)) == pytest.approx(np.vstack([dense, dense]))


def test_a_quantile_does_not_overfit():
    """It errs outward. A sampled scale would leave too many new rows beyond it."""
    new, shares = sample(2000, seed=99), []
    for seed in range(4):
        fit = fit_and_warnings("y ~ .", sample(80, seed=seed), quantile=0.1, draws=300)[0]
        shares.append(np.mean(new["y"] < fit.predict(new)["mean"]))
    assert 0.02 < np.mean(shares) < 0.12


@pytest.mark.parametrize("ar", [0, 1])
def test_a_group_of_far_responses_that_the_columns_explain_is_kept(ar):
    rng, weekend = np.random.default_rng(0), np.arange(280) % 7 >= 5
    table = pd.DataFrame(rng.normal(scale=0.1, size=(280, 30)) - weekend[:, None]).add_prefix("x")
    table["y"] = rng.normal(scale=0.05, size=280) - weekend
    assert len(discounted("y ~ .", table, prior="adaptive", ar=ar)) <= 2
