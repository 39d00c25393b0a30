"""The wild part, a grid's floors and a scale formula, each against quadrature."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import sph_stan as sph
from sph_stan.engines.gibbs.steps.hamiltonian import Hamiltonian
from sph_stan.engines.gibbs.steps.independence import Independence
from sph_stan.model.families.contaminated import draw_outlier
from tests.sampling import (
    ENGINES,
    LIMIT,
    assert_moments,
    assert_mostly_by,
    force_step,
    mean_and_error,
    prepared,
)
from tests.truth import log_likelihood, moments_of, normal, on_box, wild_density

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
PRIOR = sph.Ridge(mean=1.0, sd=0.5)


def line(n, seed=3):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, n)
    return pd.DataFrame({"x": x, "y": 1.2 * x + rng.normal(size=n)})


def spoiled(n):
    table = line(n)
    table.loc[::12, "y"] += np.resize([4.5, 1e9, -7.0], len(table[::12]))
    table.loc[5] = [9.0, 12.0]  # far out, and near the line
    return table


def settled(table, **options):
    """What the model takes from the data before sampling, in the user's units."""
    ready = prepared("y ~ 0 + x", table, prior=PRIOR, **options)
    noise, unit = ready.built.model.noise, ready.built.units.sigma_spread
    return ready.errors, noise.sigma * unit, noise.parameters["alpha"].floor


def sph_density(r, alpha, sigma):
    return np.exp(log_likelihood("sph", [r / sigma], alpha)) / sigma


@cache
def contaminated_truth(n, learn):
    """With alpha fixed the shares are learned, and with them fixed alpha is."""
    table = spoiled(n)
    options = {"alpha": 2.0, "contamination": "learn"} if learn else {"contamination": 0.1}
    errors, s, _ = settled(table, **options)
    assert errors.kinds.tolist() == (np.arange(n) == 5).tolist()
    reach = 7 / np.sqrt(n)
    box = {
        "x": (1.2 - reach, 1.2 + reach),
        "log sigma": np.log(s) + 1.4 * reach * np.array([-1, 1]),
    }
    shares = {"near": (0, 1.3) if n < 100 else (0.2, 0.55), "far": (0, np.pi / 2)}
    box |= shares if learn else {"alpha": (0, 16)}

    def parts(at):
        for row, (x, y) in enumerate(table.to_numpy()):
            share = np.sin(at["far" if row == 5 else "near"]) ** 2 if learn else 0.1
            r, sigma = y - at["x"] * x, np.exp(at["log sigma"])
            ordinary = sph_density(r, at.get("alpha", 2.0), sigma)
            yield (1 - share) * ordinary, share * wild_density(r, errors.outlier_width)

    def log_density(at):
        total = normal(at["x"], 1, 0.5) + normal(at["log sigma"], np.log(s), 0.7)
        # In these coordinates Beta(0.5, 5) is cos^9, Beta(0.5, 0.5) is flat and alpha half-normal.
        total = total + (9 * np.log(np.cos(at["near"])) if learn else -0.05 * at["alpha"] ** 2)
        return total + sum(np.log(ordinary + wild) for ordinary, wild in parts(at))

    at, mass = on_box(log_density, box, 26 if learn else 60)
    values = {"x": at["x"], "log sigma": at["log sigma"]}
    if learn:
        values["contamination"], values["far_contamination"] = (np.sin(at[k]) ** 2 for k in shares)
    else:
        values["alpha"] = at["alpha"]
    probability = [np.sum(mass * w / (o + w)) for o, w in parts(at)] if n < 100 else None
    return options, {name: moments_of(v, mass) for name, v in values.items()}, probability


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("learn", [True, False])
def test_a_wild_part_matches_quadrature(learn, engine):
    options, moments, probability = contaminated_truth(30, learn)
    fit = sph.fit(
        "y ~ 0 + x", spoiled(30), prior=PRIOR, engine=engine, draws=5000, seed=1, **options
    )
    assert_moments(fit, moments)
    # They are means of 2,000 well-spaced draws of numbers from 0 to 1.
    error = np.sqrt(np.multiply(probability, np.subtract(1, probability)).clip(1e-12) / 2000)
    assert (np.abs(fit.outliers()["probability"] - probability) < LIMIT * error).all()


@pytest.mark.parametrize("learn", [True, False])
@pytest.mark.parametrize("step", [None, Hamiltonian])
def test_sweeps_and_hamiltonian_steps_with_a_wild_part_each_match_quadrature(
    step, learn, monkeypatch
):
    force_step(monkeypatch, step)
    options, moments, _ = contaminated_truth(30, learn)
    fit = sph.fit("y ~ 0 + x", spoiled(30), prior=PRIOR, draws=50_000, seed=1, **options)
    assert_mostly_by(fit, step.name if step else "Gibbs sweep")
    assert_moments(fit, moments, precision=0.015)


def test_independence_steps_with_a_wild_part_match_quadrature(monkeypatch):
    force_step(monkeypatch, Independence)
    options, moments, _ = contaminated_truth(1000, True)
    fit = sph.fit("y ~ 0 + x", spoiled(1000), prior=PRIOR, draws=10_000, seed=1, **options)
    assert_mostly_by(fit, "independence")
    assert_moments(fit, moments, precision=0.03)


def test_independence_steps_that_learn_alpha_too_match_quadrature(monkeypatch):
    force_step(monkeypatch, Independence)
    table = line(1000)
    table["y"] += np.random.default_rng(0).laplace(size=1000)
    table.loc[::12, "y"] += np.resize([9.0, 1e9, -14.0], 84)
    errors, s, _ = settled(table, contamination="learn")
    assert not errors.kinds.any()

    def log_density(at):
        sigma, share = np.exp(at["log sigma"]), np.sin(at["share"]) ** 2
        total = normal(at["x"], 1, 0.5) + normal(at["log sigma"], np.log(s), 0.7)
        total = total + 9 * np.log(np.cos(at["share"])) - 0.05 * at["alpha"] ** 2
        r = (table["y"].to_numpy() - at["x"][..., None] * table["x"].to_numpy()).T.swapaxes(1, 4)
        for block in np.split(r, 100):
            ordinary = sph_density(block, at["alpha"], sigma)
            mixed = (1 - share) * ordinary + share * wild_density(block, errors.outlier_width)
            total = total + np.log(mixed).sum(axis=0)
        return total

    box = {"x": (0.9, 1.5), "log sigma": (-0.1, 0.7), "share": (0.24, 0.52), "alpha": (0, 14)}
    at, mass = on_box(log_density, box, 26)
    at["contamination"] = np.sin(at.pop("share")) ** 2
    fit = sph.fit("y ~ 0 + x", table, prior=PRIOR, draws=10_000, seed=1, contamination="learn")
    assert_mostly_by(fit, "independence")
    assert_moments(fit, {name: moments_of(v, mass) for name, v in at.items()}, precision=0.03)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_grid_matches_quadrature(engine):
    table = line(25).assign(y=lambda t: 2.5 * np.round(t["y"] / 2.5))
    options = {"scale": "sample", "resolution": 2.5}
    _, s, alpha_floor = settled(table, **options)

    def log_density(at):
        sigma, alpha = np.exp(at["log sigma"]), at["alpha"]
        total = (
            normal(at["x"], 1, 0.5) - 0.05 * alpha**2 - 0.01 * (np.log(sigma**2) + (s / sigma) ** 2)
        )
        return total + sum(
            np.log(sph_density(y - at["x"] * x, alpha, sigma)) for x, y in table.to_numpy()
        )

    floor, alphas = np.log(min(2.5, s) / 2), (alpha_floor, np.hypot(alpha_floor, 15))
    box = {"x": (-0.3, 2.7), "log sigma": (floor, 1.6), "alpha": alphas}
    at, mass = on_box(log_density, box, 50)
    fit = sph.fit("y ~ 0 + x", table, prior=PRIOR, engine=engine, draws=5000, seed=1, **options)
    assert_moments(fit, {name: moments_of(values, mass) for name, values in at.items()})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("share", [0, 0.1])
def test_a_scale_formula_matches_quadrature(share, engine):
    table = line(30).assign(g=np.arange(30) % 3 == 0, w=np.linspace(1, 3, 30))
    table["y"] += 3 * table["g"] * np.random.default_rng(0).normal(size=30)
    options = {"scale": "~ I(1 * g)", "alpha": 1.5, "contamination": share, "weights": "w"}
    errors, s, _ = settled(table, **options)
    z = (table["g"] - 1 / 3) / table["g"].std(ddof=0)

    def log_density(at):
        sigma = np.exp(at["log sigma"])
        total = normal(at["x"], 1, 0.5) + normal(at["gamma"], 0, 1)
        vague = -0.01 * (np.log(sigma**2) + (s / sigma) ** 2)
        total = total + (normal(at["log sigma"], np.log(s), 0.7) if share else vague)
        for x, y, w, term in zip(table["x"], table["y"], table["w"], z, strict=True):
            factor = np.exp(at["gamma"] * term) / np.sqrt(w)
            r = (y - at["x"] * x) / factor
            wild = share and share * wild_density(r, errors.outlier_width)
            total = total + np.log(
                ((1 - share) * sph_density(r, 1.5, sigma) + wild) / factor + 1e-300
            )
        return total

    box = {"x": (-0.3, 2.7), "log sigma": (np.log(s) - 1.8, np.log(s) + 1.4), "gamma": (-1, 2)}
    at, mass = on_box(log_density, box, 50)
    fit = sph.fit("y ~ 0 + x", table, prior=PRIOR, engine=engine, draws=5000, seed=1, **options)
    assert_moments(fit, {name: moments_of(at[name], mass) for name in ("x", "log sigma")})
    mean, sd = moments_of(at["gamma"] / table["g"].std(ddof=0), mass)
    for power in (1, 2):
        found, error = mean_and_error(((fit.draws("scale") - mean) / sd) ** power)
        assert abs(found - (power - 1)) < LIMIT * error


def test_wild_draws_follow_the_wild_density():
    drawn = np.abs(draw_outlier(np.random.default_rng(0), 100_000))
    for edge in (0.3, 2, 100):
        share = 2 * integrate.quad(wild_density, 0, edge, args=(1.0,))[0]
        assert abs(np.mean(drawn < edge) - share) < LIMIT * np.sqrt(share * (1 - share) / 1e5)


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize(("sparse", "warmup"), [(False, 50), (False, 200), (True, 50)])
def test_gibbs_ranks_are_uniform_with_a_wild_part(sparse, warmup, monkeypatch):
    """With sigma given, s is 3 sigma, and the model owes nothing to the data."""
    force_step(monkeypatch, Hamiltonian)  # for which the shorter warm-up is too short
    rng, n, ranks = np.random.default_rng(0), 30, []
    prior = sph.SpikeSlab(1.0, inclusion=0.6) if sparse else sph.Ridge(sd=1.0)
    options = {"scale": 1.0, "contamination": "learn", "alpha_prior": (2.0, 2.0), "prior": prior}
    for seed in range(200):
        alpha, share = np.sqrt(rng.gamma(2, 0.5)), rng.beta(0.5, 5)
        beta = rng.normal(size=2) * (rng.random(2) < 0.6 if sparse else 1)
        x = rng.choice([-1.0, 1.0], (n, 2))  # so that no row is far
        law = stats.genhyperbolic(p=1, a=alpha * np.hypot(1, alpha), b=0, scale=alpha)
        wild = np.clip(3 * draw_outlier(rng, n), -1e50, 1e50)
        y = x @ beta + np.where(rng.random(n) < share, wild, law.rvs(n, random_state=rng))
        fit = sph.fit_arrays(x, y, False, chains=1, warmup=warmup, draws=380, seed=seed, **options)
        drawn = np.c_[fit.draws()[0], fit.draws("alpha")[0], fit.draws("contamination")[0]][::20]
        true = [*beta, alpha, share]
        ranks.append(rng.integers((drawn < true).sum(axis=0), (drawn <= true).sum(axis=0) + 1))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue > 1e-4
        spread = (np.arange(20) - 9.5) ** 2
        assert abs(spread[column].mean() - spread.mean()) < -special.ndtri(
            3e-5
        ) * spread.std() / np.sqrt(200)
