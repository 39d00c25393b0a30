"""The adaptive prior against importance sampling from the prior, and Gibbs against Stan."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sph_stan as sph
from sph_stan.engines.gibbs import engine as gibbs
from sph_stan.engines.gibbs.adaptive import candidates, rotation
from sph_stan.engines.stan import engine as stan
from sph_stan.model.spec import Sampling
from tests.sampling import ENGINES, LIMIT, mean_and_error, prepared
from tests.truth import log_likelihood, wild_density

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


def small_table(n, p, seed=3):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    table = pd.DataFrame(x).add_prefix("x")
    return table.assign(y=x[:, 0] + rng.normal(size=n))


def adaptive(**arguments):
    return sph.SpikeSlab(spike_sd="learn", **arguments)


WIDE, TALL = small_table(4, 5), small_table(6, 3)
WITH_AN_OUTLIER = WIDE.assign(y=WIDE["y"] + 5.0 * (WIDE.index == 2))
FACTOR = WIDE.assign(g=list("abca"))
NORMAL = {"loss": "l2"}
CASES = {
    "wide": (WIDE, NORMAL),
    "tall": (TALL, NORMAL),
    "fixed scale and q": (WIDE, NORMAL | {"scale": 0.7, "prior": adaptive(inclusion=0.2)}),
    "given slab": (WIDE, NORMAL | {"prior": adaptive(slab_sd=1.0)}),
    "sph": (WIDE, {"alpha": 0.5}),
    "weights": (WIDE, {"alpha": 1.0, "weights": np.linspace(0.3, 3, 4)}),
    "wild part": (WITH_AN_OUTLIER, {"alpha": 2.0, "contamination": 0.15}),
    "ar": (TALL, NORMAL | {"ar": 1}),
    "whole terms": (FACTOR, NORMAL | {"prior": adaptive(by="term")}),
}


@cache
def model_of(name):
    table, options = CASES[name]
    formula = "y ~ 0 + x0 + C(g)" if name == "whole terms" else "y ~ 0 + ."
    return prepared(formula, table, **{"prior": "adaptive"} | options).built.model


def from_the_prior(model, rng, count):
    """Written from the manual's definition. Only the sizes that come from the data are read."""
    prior, noise, p = model.prior, model.noise, model.problem.z.shape[1]
    draws = {"tau": np.abs(rng.standard_cauchy(count))}
    if prior.learns_slab:
        draws["slab"] = 0.3 * np.sqrt(2 / rng.chisquare(2, count))
    if isinstance(q := prior.inclusion, tuple):
        q = rng.beta(1, max(prior.optional_terms / 3, 1), (count, 1))
    in_slab = (rng.random((count, p)) < q)[:, prior.term_numbers]
    large = rng.normal(size=(count, p)) * prior.sd * np.reshape(draws.get("slab", 1.0), (-1, 1))
    coef = rng.normal(size=(count, p)) * draws["tau"][:, None] / np.sqrt(p) + in_slab * large
    if noise.sample_sigma:
        draws["sigma"] = noise.sigma * rng.lognormal(size=count)
    return coef, in_slab, draws


def log_weights(model, options, coef, sigma, phi):
    errors = model.problem.y[:, None] - model.problem.z @ coef.T
    errors = np.vstack([errors[:1] * np.sqrt(1 - phi**2), errors[1:] - phi * errors[:-1]])
    errors *= model.problem.root_weight[:, None] / sigma
    total = np.log1p(-(phi**2)) / 2 - len(errors) * np.log(sigma)
    loss, alpha, share = (
        options.get("loss", "sph"),
        options.get("alpha"),
        options.get("contamination"),
    )
    if not share:
        return total + log_likelihood(loss, errors, alpha)
    for e in errors:
        wild = wild_density(e, model.noise.outlier.width / sigma)
        total += np.log((1 - share) * np.exp(log_likelihood(loss, [e], alpha)) + share * wild)
    return total


def features(coef, in_slab, positive, phi):
    """Bounded or light-tailed functions, whose means show both location and spread."""
    values = {f"coef {j}": np.arcsinh(3 * column) for j, column in enumerate(coef.T)}
    values |= {name: np.log(draws) for name, draws in positive.items()}
    values |= {"phi": phi} if np.any(phi) else {}
    values |= {f"{name}, squared": each**2 for name, each in values.items()}
    return values | {f"in slab {j}": 1.0 * column for j, column in enumerate(in_slab.T)}


@cache
def truth(name):
    """By feature, its posterior mean and that estimate's standard error."""
    model, rng, count = model_of(name), np.random.default_rng(0), 2_000_000
    coef, in_slab, positive = from_the_prior(model, rng, count)
    phi = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, count)) if model.problem.ar else np.zeros(count)
    sigma = positive.get("sigma", model.noise.sigma)
    weight = special.softmax(log_weights(model, CASES[name][1], coef, sigma, phi))
    assert (effective := 1 / (weight @ weight)) > 1000, effective
    kept = weight > 1e-12
    positive, weight = {key: draws[kept] for key, draws in positive.items()}, weight[kept]
    found = {}
    for key, values in features(coef[kept], in_slab[kept], positive, phi[kept]).items():
        mean = weight @ values
        found[key] = mean, np.linalg.norm(weight * (values - mean))
    return found


def assert_true(name, draws):
    expected = truth(name)
    positive = draws.hyper | {"sigma": draws.sigma}
    positive = {key: values.ravel() for key, values in positive.items() if key in expected}
    in_slab = draws.in_slab.toarray()
    sampled = features(np.asarray(draws.coef), in_slab, positive, draws.ar.sum(axis=-1).ravel())
    assert sampled.keys() == expected.keys()
    for key, (mean, error) in expected.items():
        found, own_error = mean_and_error(sampled[key])
        assert abs(found - mean) < LIMIT * np.hypot(error, own_error), key
        assert own_error < 0.08 * sampled[key].std(), key
    for j, batches in enumerate(draws.inclusion.reshape(-1, in_slab.shape[1]).T):
        (mean, error), own_error = expected[f"in slab {j}"], batches.std() / np.sqrt(batches.size)
        assert abs(batches.mean() - mean) < LIMIT * np.hypot(error, own_error), j


def sampled(name, engine="gibbs"):
    if engine == "gibbs":
        return gibbs.sample(model_of(name), Sampling(4, 200, 5000, 1, 1, False, 0.9))
    return stan.sample(model_of(name), Sampling(4, 500, 2500, 1, 1, False, 0.95), engine)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES)
def test_the_posterior_is_that_of_the_definition(name, engine):
    assert_true(name, sampled(name, engine))


@pytest.mark.parametrize(("name", "cells"), [("wide", 1e6), ("wild part", 15), ("whole terms", 10)])
def test_a_shortlist_and_blocks_leave_the_posterior_exact(name, cells, monkeypatch):
    monkeypatch.setattr(candidates, "_SHORTEST", 1)
    monkeypatch.setattr(candidates, "_BLOCK_CELLS", int(cells))
    assert_true(name, sampled(name))


def wide_table(n=40, p=90, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(5, 2, (n, p))).add_prefix("x")
    return table.assign(y=table["x0"] + 0.1 * table.iloc[:, 1:].sum(axis=1) + rng.normal(size=n))


def test_factored_draws_are_the_same_posterior_as_dense_ones(monkeypatch, tmp_path):
    table, new = wide_table(), wide_table(5, seed=1)
    options = {"prior": adaptive(always=["x3"]), "seed": 1, "draws": 2000}
    dense = sph.fit("y ~ .", table, **options)
    monkeypatch.setattr(rotation, "_MOST_WRITTEN_OUT", 0)
    factored = sph.fit("y ~ .", table, **options)
    assert not isinstance(factored._posterior.draws.coef, np.ndarray)
    # They share their chains, and differ only in the noise that the data never see.
    assert factored.fitted.to_numpy() == pytest.approx(dense.fitted.to_numpy())
    ours, theirs = factored.summary(), dense.summary()
    error = 2 * LIMIT / np.sqrt(8000)
    assert (np.abs(ours["mean"] - theirs["mean"]) < error * theirs["sd"]).all()
    assert ours["sd"].to_numpy() == pytest.approx(theirs["sd"].to_numpy(), rel=error)
    draws = factored.draws().reshape(8000, -1)
    lines = draws @ np.column_stack([np.ones(5), new.iloc[:, :-1]]).T
    assert factored.predict(new)["upper"].tolist() == pytest.approx(np.quantile(lines, 0.975, 0))
    assert factored.vcov().to_numpy() == pytest.approx(np.cov(draws.T))
    factored.save(tmp_path / "fit.nc")
    opened = sph.load(tmp_path / "fit.nc")
    assert repr(opened) == repr(factored)
    np.testing.assert_array_equal(opened.draws(), factored.draws())


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
def test_the_number_of_cores_does_not_change_the_draws():
    one, two = (sph.fit("y ~ .", wide_table(), seed=1, draws=300, cores=c) for c in (1, 2))
    np.testing.assert_array_equal(one.draws(), two.draws())
    pd.testing.assert_series_equal(one.inclusion, two.inclusion, check_exact=True)


FEATURES = {
    "always": ("", {"prior": adaptive(always=["x1"])}),
    "groups": (" + (1 | g)", {}),
    "ar": ("", {"ar": 1}),
    "quantile": ("", {"quantile": 0.75}),
    "censored": ("", {"limits": (-1.5, None)}),
    "scale formula": ("", {"scale": "~ x1"}),
    "whole terms": (" + C(g)", {"prior": adaptive(by="term")}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize("name", FEATURES)
def test_gibbs_and_stan_agree(name):
    # In 30 rows a unit root is not ruled out, and there a chain of NUTS sometimes sticks.
    n = 60 if name == "ar" else 30
    table, (term, options) = small_table(n, n + 2), FEATURES[name]
    table = table.assign(g=np.arange(n) % 6, y=table["y"] + 0.3 * (np.arange(n) % 6))
    formula = f"y ~ {' + '.join(table.columns[: n + 2])}{term}"
    check = sph.cross_check(formula, table, seed=1, draws=4000, **{"prior": "adaptive"} | options)
    assert check.agree, check.verdict
