"""Draws from a model's prior, in the form in which an engine returns draws of its posterior."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import stats

from sph_stan.model.priors import adaptive
from sph_stan.model.priors.horseshoe import SLAB_SHAPE, HorseshoePrior
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import (
    SMOOTH_LOG_SD,
    Draws,
    LevelDraws,
    Model,
    Noise,
    covariance_root,
)
from sph_stan.numerics import autoregression
from sph_stan.problem.factors import SD_FREEDOM, Factor

Hyper = dict[str, np.ndarray]
_STATIONARY = 1 - 1e-9


def _of_ridge(model: Model[NormalPrior], rng: Generator, count: int) -> tuple[np.ndarray, Hyper]:
    prior, hyper = model.prior, {}
    sd = np.tile(prior.sd, (count, 1))
    if prior.learned_scale is not None:
        hyper["tau"] = prior.learned_scale * np.abs(rng.standard_normal(count))
        sd[:, int(model.problem.intercept) :] *= hyper["tau"][:, None]
    if own := prior.smoothness:
        grid = SMOOTH_LOG_SD * np.linspace(-6, 6, 5001)
        density = stats.norm.pdf(grid / SMOOTH_LOG_SD) / np.sqrt(1 + np.exp(-grid))
        for j, name in enumerate(own.names):
            hyper[name] = own.centre[j] + rng.choice(grid, count, p=density / density.sum())
            sd[:, own.edges[j] : own.edges[j + 1]] = np.exp(hyper[name])[:, None]
    return sd, hyper


def _of_selection(prior: SelectionPrior, rng: Generator, count: int) -> tuple[np.ndarray, Hyper]:
    chance = prior.inclusion
    q = rng.beta(*chance, (count, 1)) if isinstance(chance, tuple) else chance
    terms = prior.term_numbers
    is_in = prior.forced | (rng.random((count, terms.max() + 1))[:, terms] < q)
    if not isinstance(prior, adaptive.AdaptivePrior):
        return np.where(is_in, prior.sd, 0.0 if prior.spike_sd is None else prior.spike_sd), {}
    chi = np.sqrt(rng.chisquare(adaptive.SLAB_FREEDOM, (count, 1)) / adaptive.SLAB_FREEDOM)
    slab = prior.sd * (adaptive.SLAB_SCALE / chi if prior.learns_slab else 1.0)
    spike = adaptive.TAU_SCALE * rng.standard_cauchy((count, 1)) / np.sqrt(np.sum(~prior.forced))
    return np.where(prior.forced, prior.sd, np.hypot(spike, slab * is_in)), {}


def _of_horseshoe(model: Model[HorseshoePrior], rng: Generator, count: int) -> np.ndarray:
    prior, shape = model.prior, (count, model.problem.z.shape[1])
    local = prior.global_scale * rng.standard_cauchy((count, 1)) * rng.standard_cauchy(shape)
    slab = prior.slab_sd**2 / rng.gamma(SLAB_SHAPE, 1 / SLAB_SHAPE, (count, 1))
    sd = (local**-2.0 + 1 / slab) ** -0.5
    sd[:, : int(model.problem.intercept)] = prior.intercept_sd
    return sd


def _coefficient_sds(model: Model, rng: Generator, count: int) -> tuple[np.ndarray, Hyper]:
    """Return (draw, term) of the sds given which the coefficients are independent normals."""
    if isinstance(model.prior, SelectionPrior):
        return _of_selection(model.prior, rng, count)
    if isinstance(model.prior, HorseshoePrior):
        return _of_horseshoe(model, rng, count), {}
    return _of_ridge(model, rng, count)


def _sigma(noise: Noise, rng: Generator, count: int) -> np.ndarray:
    """Draw sigma, or hold it at its first estimate if its prior is the vague inverse gamma.

    Half of that prior lies above 1e14 times the estimate, so it would hide every other prior.
    """
    if not (noise.sample_sigma and noise.log_sigma_sd):
        return np.full(count, noise.sigma)
    law = stats.lognorm(noise.log_sigma_sd)
    return noise.sigma * law.isf(rng.random(count) * law.sf(noise.sigma_floor / noise.sigma))


def _parameters(noise: Noise, rng: Generator, count: int) -> Hyper:
    found = {}
    for name, own in noise.parameters.items():
        law = stats.gamma(own.prior[0], scale=1 / own.prior[1])
        drawn = np.sqrt(law.isf(rng.random(count) * law.sf(own.floor**2)))
        found[name] = drawn if own.value is None else np.full(count, own.value)
    return found


def _symmetric_beta(shapes: np.ndarray, rng: Generator, size: tuple[int, ...]) -> np.ndarray:
    """Draw correlations whose density is (1 - r^2)^(shape - 1)."""
    return _STATIONARY * (2 * rng.beta(shapes, shapes, size) - 1)


def _levels(factor: Factor, rng: Generator, count: int) -> LevelDraws:
    (levels, d), shapes = factor.effects.shape, factor.correlation_shapes
    partial = _symmetric_beta(np.where(shapes > 0, shapes, 1.0), rng, (count, d, d)) * (shapes > 0)
    sd = factor.sd if factor.fixed else np.abs(rng.standard_t(SD_FREEDOM, (count, d)))
    root = covariance_root(np.arctanh(partial) + np.log(sd)[..., None] * np.eye(d))
    return LevelDraws(root @ rng.standard_normal((count, d, levels)), root)


def draw_prior(model: Model, rng: Generator, count: int) -> Draws:
    """Return one chain of independent draws, in which no row and no level is an outlier."""
    problem, noise = model.problem, model.noise
    sd, hyper = _coefficient_sds(model, rng, count)
    shape = np.array(1 + problem.dependence.prior_power)
    partials = _symmetric_beta(shape, rng, (count, problem.ar))
    draws = Draws(
        sd * rng.standard_normal(sd.shape),
        {name: values[None] for name, values in _parameters(noise, rng, count).items()},
        _sigma(noise, rng, count)[None],
        np.array([autoregression.coefficients(each) for each in partials])[None],
        {name: values[None] for name, values in hyper.items()},
        levels=tuple(_levels(factor, rng, count) for factor in problem.groups.factors),
    )
    if noise.spread is None:
        return draws
    return replace(draws, spread=rng.standard_normal((1, count, noise.spread.gamma.size)))
