"""Both engines against quadrature, on tiny series that are nearly random walks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

import sph_stan as sph
from sph_stan.engines.gibbs.steps.autoregression import _log_prior_of_phi
from sph_stan.numerics.autoregression import coefficients
from tests.sampling import ENGINES, LIMIT, assert_moments, mean_and_error, prepared
from tests.truth import Regression, moments_of, normal, on_box

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
DRAWS = {"gibbs": 10_000, "stanli": 2500, "cmdstan": 2500}
ANGLES = (-np.pi / 2, np.pi / 2)


@cache
def walk():
    """The predictor trends, so that the slope trades off against phi. The last row is to come."""
    steps, noise = np.random.default_rng(5).normal(size=(2, 17))
    x = np.arange(17) + noise
    return pd.DataFrame({"x": x, "y": 20 + 0.5 * x + (steps - 0.6 * np.sign(x - 8)).cumsum()})


def covariance(partial, n):
    """Of a stationary series with unit innovations, from its companion form."""
    phi = [partial[0] * (1 - partial[1]), partial[1]] if len(partial) == 2 else [partial[0], 0.0]
    first = linalg.solve_discrete_lyapunov(np.array([phi, [1, 0]]), np.diag([1.0, 0]))
    gamma = list(first[0])
    while len(gamma) < n:
        gamma.append(phi[0] * gamma[-1] + phi[1] * gamma[-2])
    return linalg.toeplitz(gamma), phi


@cache
def least_squares_truth(order):
    """The default prior's moments, with the coefficients and the next response integrated out."""
    table, past = walk(), walk()[:-1]
    built = prepared("y ~ x", past, ar=order, loss="l2").built
    units, n = built.units, len(past)
    z = np.column_stack([np.ones(n + 1), (table["x"] - units.x_centre) / units.x_spread])
    vague, y = built.model.prior.sd[0] * units.y_spread, past["y"].to_numpy() - units.y_centre
    s = built.model.noise.sigma * units.sigma_spread
    box = {f"angle {lag}": ANGLES for lag in range(order)}
    at, _ = on_box(lambda at: 0.0, box, 400 if order == 1 else 70)
    weights = np.prod(
        np.meshgrid(*[special.roots_legendre(400 if order == 1 else 70)[1]] * order), 0
    )
    sigma, found = np.exp(np.linspace(-2, 2, 80)), []
    points = np.stack(np.broadcast_arrays(*at.values(), weights), axis=-1)
    for *angles, weight in points.reshape(-1, points.shape[-1]):
        if np.prod(np.cos(angles)) < 1e-4 * (order - 1):
            continue  # a corner with no mass, where the covariance is singular to working precision
        whole, phi = covariance(np.sin(angles), n + 1)
        root = np.linalg.cholesky(whole[:n, :n])
        zw, yw, link = (
            linalg.solve_triangular(root, v, lower=True) for v in (z[:n], y, whole[:n, n])
        )
        spread = np.linalg.inv(zw.T @ zw / sigma[:, None, None] ** 2 + np.eye(2) / vague**2)
        coef = spread @ (yw @ zw) / sigma[:, None] ** 2
        misfit = np.sum((yw - coef @ zw.T) ** 2, 1) / sigma**2 + np.sum(coef**2, 1) / vague**2
        log_mass = (np.linalg.slogdet(spread)[1] - misfit) / 2 - np.log(root.diagonal()).sum()
        log_mass += stats.invgamma.logpdf(sigma**2, 0.01, scale=0.01 * s**2) + np.log(weight)
        lever = z[n] - link @ zw
        parts = {
            "log mass": log_mass - (n - 2) * np.log(sigma),
            "log sigma": np.log(sigma),
            **{f"ar{lag + 1}": phi[lag] + 0 * sigma for lag in range(order)},
            "x": coef[:, 1] / units.x_spread,
            "x variance": spread[:, 1, 1] / units.x_spread**2,
            "near": np.diff(
                stats.norm.cdf([[-10], [10]], coef[:, 0], spread[:, 0, 0] ** 0.5), axis=0
            )[0],
            "next": units.y_centre + coef @ lever + link @ yw,
            "next sd": np.sqrt(sigma**2 + spread @ lever @ lever),
        }
        found.append(pd.DataFrame(parts))
    found = pd.concat(found)
    return found, special.softmax(found["log mass"].to_numpy()), units


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("order", [1, 2])
def test_least_squares_near_a_unit_root(order, engine):
    found, mass, units = least_squares_truth(order)
    assert (
        mass @ (found.filter(like="ar").drop(columns=["near", "x variance"]).sum(axis=1) > 0.9)
        > 0.3
    )
    fit = sph.fit(
        "y ~ x", walk()[:-1], ar=order, loss="l2", engine=engine, draws=DRAWS[engine], seed=1
    )
    moments = {
        name: moments_of(found[name], mass) for name in ["log sigma", "ar1", "ar2"][: 1 + order]
    }
    mean, sd = moments_of(found["x"], mass)
    assert_moments(fit, moments | {"x": (mean, np.sqrt(sd**2 + mass @ found["x variance"]))})

    # The level has tails like Cauchy's, so it is held to a probability and not to its moments.
    level = fit.draws() @ [1, units.x_centre[0]] - units.y_centre
    share, error = mean_and_error(1.0 * (np.abs(level) < 10))
    assert abs(share - mass @ found["near"]) < LIMIT * error
    mean, lower, upper = fit.forecast(1, walk()[-1:], level=0.9).iloc[0]
    effective = fit.draws("sigma").size / 4
    assert abs(mean - mass @ found["next"]) < LIMIT * (upper - lower) / 3.29 / np.sqrt(effective)
    for bound, wanted in ((lower, 0.05), (upper, 0.95)):
        below = mass @ stats.norm.cdf(bound, found["next"], found["next sd"])
        assert abs(below - wanted) < LIMIT * np.sqrt(0.05 * 0.95 / effective)


@cache
def robust_truth(loss, alpha):
    """With a prior on the level that is wide, but leaves it moments that draws can show."""
    options = {"ar": 1, "loss": loss, "alpha": alpha, "scale": "sample"}
    options["prior"] = sph.Ridge(mean={"Intercept": 25.0}, sd={"Intercept": 8.0})
    built = prepared("y ~ 1", walk(), **options).built
    s = built.model.noise.sigma * built.units.sigma_spread
    density = Regression(
        walk(), ["Intercept"], loss=loss, alpha=alpha, sigma=s, sample_sigma=True, ar=1
    )
    density.log_prior = lambda at: normal(at["Intercept"], 25.0, 8.0)
    box = {"Intercept": (-20, 70), "log sigma": (-2, 1.5), "asin ar1": (0, np.pi / 2)}
    at, mass = on_box(density, box, 130)
    return options, {name: moments_of(values, mass) for name, values in at.items()}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("loss", "alpha"), [("sph", 0.7), ("l1", None)])
def test_a_robust_loss_near_a_unit_root(loss, alpha, engine):
    options, moments = robust_truth(loss, alpha)
    assert np.sin(moments["asin ar1"][0]) > 0.9
    fit = sph.fit("y ~ 1", walk(), engine=engine, draws=DRAWS[engine], seed=1, **options)
    assert_moments(fit, moments)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {}),
        ("y ~ x", {"contamination": "learn"}),
        ("y ~ 0 + half + x", {"ar": 2, "scale": "~ x"}),
        ("y ~ x + noise", {"prior": sph.Ridge(sd="learn")}),
        ("y ~ x + noise", {"prior": "spike_slab"}),
    ],
    ids=str,
)
def test_the_engines_agree_on_a_walk_with_a_shock_and_a_spike(formula, options):
    x, noise, steps = np.random.default_rng(0).normal(size=(3, 120))
    steps[40] = 40
    table = pd.DataFrame({"x": x, "noise": noise, "half": list("ab") * 60, "y": x + steps.cumsum()})
    table.loc[80, "y"] += 40
    check = sph.cross_check(formula, table, seed=1, **{"ar": 1} | options)
    assert check.gibbs.outliers().query("flagged").index.tolist() == [40, 80]
    assert check.agree, check


@given(st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=6), st.sampled_from([0.0, 1.0]))
def test_the_prior_of_phi_is_that_of_the_arcsines_carried_over(partial, power):
    angles, step = np.arcsin(partial), 1e-6
    moves = step * np.eye(angles.size)
    up, down = (coefficients(np.sin(angles[:, None] + each)) for each in (moves, -moves))
    expected = power * np.log(np.cos(angles)).sum() - np.linalg.slogdet((up - down) / step / 2)[1]
    found = _log_prior_of_phi.py_func(np.array(partial), power)
    assert found == pytest.approx(expected, abs=1e-5)


def seasonal(period, n):
    shocks = np.random.default_rng(0).normal(size=n)
    return pd.DataFrame({"y": 10 * np.sin(np.arange(n) % period) + shocks.cumsum() / 4 + shocks})


def test_the_engines_agree_on_a_season():
    check = sph.cross_check("y ~ 1", seasonal(3, 40), ar=4, loss="l2", seed=1)
    assert check.agree, check


def test_a_strong_season_needs_no_more_draws():
    fit = sph.fit("y ~ 1", seasonal(12, 200), ar=13, draws=2000, seed=1)
    assert fit.converged
