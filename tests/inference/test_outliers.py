import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import sph_stan as sph
from sph_stan.inference import outliers
from sph_stan.inference.outliers import upper_fence
from sph_stan.workflows.result import analysis_of


@pytest.fixture(scope="module")
def spoiled(table):
    data = table.set_axis([f"firm {i}" for i in range(len(table))]).copy()
    data.loc[["firm 4", "firm 90"], "y"] += [60, -1e6]
    return data


@pytest.mark.parametrize("loss", ["sph", "l1", "pseudo_huber"])
def test_scores_are_95_percent_quantiles_of_lambda(table, loss):
    data, rng = table[:30], np.random.default_rng(0)
    fit = sph.fit("y ~ a + b", data, loss=loss, draws=500, seed=1)
    coef, alpha = fit.draws().reshape(-1, 3), fit.draws("alpha").ravel()
    line = coef[:, 0] + data[["a", "b"]].to_numpy() @ coef[:, 1:].T
    e = (data[["y"]].to_numpy() - line) / fit.draws("sigma").ravel()
    c = alpha if loss == "pseudo_huber" else np.hypot(1, alpha)
    mean = c / np.hypot(alpha, e)
    lambdas = 1 / stats.invgauss.rvs(mean / c**2, scale=c**2, size=(20, *e.shape), random_state=rng)
    below = (lambdas < fit.outliers()[["score"]].to_numpy()).mean(axis=(0, 2))
    assert np.abs(below - 0.95).max() < 4.5 * np.sqrt(0.05 * 0.95 / (20 * 2000))


@pytest.mark.parametrize(
    ("values", "hinges"),
    [([1, 2, 3, 4, 50], (2, 4)), ([1, 2, 4, 8, 16, 32], (2, 16)), (range(1, 9), (2.5, 6.5))],
)
def test_the_fence_uses_tukeys_hinges(values, hinges):
    assert upper_fence(np.array(values, dtype=float)) == hinges[1] + 1.5 * (hinges[1] - hinges[0])


@pytest.mark.parametrize("engine", ["gibbs", "stanli"])
def test_outliers_are_flagged_by_label_and_left_out_of_the_refit(spoiled, engine):
    fit = sph.fit("y ~ a + b", spoiled, engine=engine, seed=1)
    found = fit.outliers()
    assert list(found["score"].nlargest(2).index) == ["firm 90", "firm 4"]
    assert found.loc[["firm 4", "firm 90"], "flagged"].all()
    by_hand = sph.fit("y ~ a + b", spoiled[~found["flagged"]], engine=engine, seed=1)
    refit = fit.refit_without_outliers()
    assert_array_equal(refit.draws(), by_hand.draws())
    assert refit.fitted.index.equals(by_hand.fitted.index)


def test_least_squares_has_no_scores_but_names_its_outliers(table):
    fit = sph.fit("y ~ a", table.assign(y=table["y"].mask(table.index == 7, 60)), loss="l2", seed=1)
    assert fit.outliers().query("flagged").index.tolist() == [7]
    with pytest.raises(sph.InputError, match="no outlier scores"):
        fit.outliers(rule="paper")


def test_memory_does_not_grow_as_rows_times_draws():
    x, y = np.random.default_rng(0).normal(size=(2, 20_000))
    fit = sph.fit_arrays(x[:, None], y, seed=1)
    tracemalloc.start()
    fit.outliers()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * x.size * fit.draws("alpha").size / 20


def test_a_cluster_of_bad_leverage_cannot_hide():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "y"])
    data["y"] += 2 * data["a"]
    assert "leverage" not in repr(sph.fit("y ~ a + b", data, seed=1))
    data.loc[:39, ["a", "b"]] = 8 + 0.1 * rng.normal(size=(40, 2))
    z = np.column_stack([np.ones(200), data[["a", "b"]]])
    assert np.diag(z @ np.linalg.pinv(z))[:40].max() < 2 * 3 / 200  # hat values miss it
    fit = sph.fit("y ~ a + b", data, seed=1)
    high = fit.outliers()["high_leverage"]
    assert high[:40].all()
    assert high[40:].sum() <= 2
    assert fit.outliers()["flagged"][:40].all()
    assert abs(fit.coef["a"] - 2) < 4 * fit.summary()["sd"]["a"]
    assert "Bad rows steer this fit" in repr(sph.fit("y ~ a + b", data, contamination=0, seed=1))


def test_far_rows_that_agree_with_the_rest_raise_no_alarm():
    a, noise = np.random.default_rng(0).normal(size=(2, 200))
    a[:10] += 15
    fit = sph.fit("y ~ a", {"a": a, "y": 2 * a + noise}, seed=1)
    assert fit.outliers()["high_leverage"][:10].all()
    assert "steer" not in repr(fit)


def test_scores_among_many_rows_are_interpolated_closely(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100_000, 1))
    y = x[:, 0] + rng.standard_t(3, len(x)) + 1e4 * (rng.random(len(x)) < 0.05)
    fit = sph.fit_arrays(x, y, seed=1)
    assert fit.converged and fit.draws().shape[:2] == (4, 300)
    quick = outliers.outlier_scores(analysis_of(fit).posterior)
    monkeypatch.setattr(outliers, "_MANY_ROWS", np.inf)
    np.testing.assert_allclose(
        quick, outliers.outlier_scores(analysis_of(fit).posterior), rtol=5e-3
    )
