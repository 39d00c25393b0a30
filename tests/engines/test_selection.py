"""What a user of the sparse priors sees at default settings."""

import numpy as np
import pytest

import sph_stan as sph
from studies import simulate
from tests.sampling import ENGINES, STAN_ENGINES, assert_same_moments


@pytest.mark.filterwarnings("ignore:Collinear")
@pytest.mark.parametrize(("n", "p"), [(100, 10), (50, 80)])
@pytest.mark.parametrize("seed", range(4))
def test_identical_columns_share_their_inclusion(seed, n, p):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    x[:, 7] = x[:, 2]
    fit = sph.fit_arrays(x, 3 * x[:, 2] + rng.standard_t(3, n), prior="spike_slab", seed=seed)
    first, second = fit.inclusion[["x2", "x7"]]
    assert abs(first - second) < 0.15
    assert first + second > 0.95


@pytest.mark.parametrize(("n", "p", "kind"), [(100, 20, "normal"), (50, 100, "t2")])
def test_pure_noise_selects_nothing(n, p, kind):
    rng, empty = np.random.default_rng(0), 0
    for seed in range(10):
        sample = simulate.regression(rng, n, np.zeros(p), kind)
        empty += not sph.fit_arrays(sample.x, sample.y, prior="spike_slab", seed=seed).selected()
    assert empty >= 9


@pytest.mark.filterwarnings("error")
def test_a_coefficient_that_is_always_zero_raises_no_alarm():
    sample = simulate.regression(np.random.default_rng(0), 100, np.r_[2.0, np.zeros(9)], "t4")
    fit = sph.fit_arrays(sample.x, sample.y, prior=sph.SpikeSlab(inclusion=1e-7), seed=1)
    assert (fit.draws() == 0).all(axis=(0, 1)).any()
    assert fit.converged
    assert fit.selected() == ["x0"]


def test_a_wide_signal_is_found_with_an_unknown_scale():
    rng = np.random.default_rng(0)
    sample = simulate.regression(rng, 60, simulate.coefficients(rng, 120, sparse=True), "t4")
    fit = sph.fit_arrays(sample.x, sample.y, prior="spike_slab", seed=1)
    assert fit.selected() == [f"x{j}" for j in np.flatnonzero(sample.beta)]


def test_a_dummy_on_a_gross_outlier_hides_no_other_effect():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(40, 2)), np.arange(40) == 3])
    fit = sph.fit_arrays(x, x @ [1.0, 0.0, 1e9] + rng.normal(size=40), prior="spike_slab", seed=1)
    assert fit.selected() == ["x0", "x2"]
    assert fit.coef["x2"] == pytest.approx(1e9, abs=5)


@pytest.mark.parametrize("engine", ENGINES)
def test_keeping_every_term_is_a_ridge(engine, table):
    prior = sph.SpikeSlab(0.3, always=["a", "b"])
    fit = sph.fit("y ~ a + b", table, prior=prior, engine=engine, seed=1)
    ridge = sph.fit("y ~ a + b", table, prior=sph.Ridge(sd=0.3), seed=2)
    assert_same_moments(fit, ridge, ["Intercept", "a", "b"])


def test_gibbs_refuses_the_horseshoe(table):
    with pytest.raises(sph.InputError, match="not work with the horseshoe.*engine='stan'"):
        sph.fit("y ~ a + b", table, prior="horseshoe", engine="gibbs")


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_a_failed_relaxed_fit_warns_and_points_to_gibbs(engine):
    # To trade one copy for the other, NUTS would have to cross a ridge of all but no mass.
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 1)) + 1e-3 * rng.normal(size=(40, 3))
    y = 50 * x[:, 0] + rng.normal(size=40)
    options = {"engine": engine, "seed": 1, "warmup": 150, "draws": 150}
    with pytest.warns(sph.ConvergenceWarning, match="engine='gibbs'"):
        fit = sph.fit_arrays(x, y, prior=sph.SpikeSlab(inclusion=1e-4), **options)
    assert not fit.converged


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_the_horseshoe_works_with_autoregression(engine):
    rng, beta = np.random.default_rng(0), np.array([2.0, 0, 0, 0])
    x = rng.normal(size=(100, 4))
    y = x @ beta + simulate.autoregressive(rng, (100,), 0.7)
    options = {"ar": 1, "seed": 1, "warmup": 300, "draws": 300}
    fit = sph.fit_arrays(x, y, prior="horseshoe", engine=engine, **options)
    summary, phi = fit.summary().iloc[1:], fit.draws("ar")
    assert (np.abs(summary["mean"] - beta) < 3 * summary["sd"]).all()
    assert abs(phi.mean() - 0.7) < 3 * phi.std() < 0.3


def test_stan_chains_that_all_miss_the_spike_are_noticed():
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    noise -= np.polyval(np.polyfit(x, noise, 1), x)
    data = {"x": x, "y": 0.3 * x + noise}
    options = {"prior": sph.SpikeSlab(slab_sd=1e12), "loss": "l2", "seed": 1}
    assert sph.fit("y ~ x", data, **options).inclusion["x"] < 0.01
    with pytest.warns(sph.ConvergenceWarning, match="never left the slab"):
        sph.fit("y ~ x", data, engine="stanli", draws=1000, **options)
