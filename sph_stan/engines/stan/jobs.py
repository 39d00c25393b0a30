"""Translate a model into a Stan program's data and starting values, and its output back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from sph_stan.model.build import column_information
from sph_stan.model.convex import weighted_gram
from sph_stan.model.pilot import whiten
from sph_stan.model.spec import (
    SIGMA_PRIOR_SHAPE,
    HorseshoePrior,
    Model,
    NormalPrior,
    SelectionPrior,
)

Values = dict[str, Any]
_LOSS_CODES = {"sph": 1, "pseudo_huber": 2, "l1": 3, "l2": 4}
_EDGE, _SHARPNESS, _WIDE = 2.0, 3.0, 1.0


@dataclass(frozen=True)
class Job:
    program: str
    data: Values
    start: Callable[[int, np.random.Generator], Values]  # for a chain, by its number
    outputs: tuple[str, ...]  # the variables to read back; the first gives the coefficients
    coefficients: Callable[[np.ndarray], np.ndarray] = np.asarray


def make_job(model: Model) -> Job:
    prior = model.prior
    if isinstance(prior, SelectionPrior):
        return _spike_slab(model, prior)
    if isinstance(prior, HorseshoePrior):
        return _horseshoe(model, prior)
    return _ridge(model, prior) if prior.learned_scale is None else _learned_ridge(model, prior)


def _shared_data(model: Model) -> Values:
    problem, noise, start = model.problem, model.noise, model.start
    weighted = bool((problem.root_weight != 1).any())
    return {
        "N": problem.y.size,
        "K": problem.z.shape[1],
        "Z": problem.z,
        "y": problem.y,
        "ar": problem.ar,
        "M": problem.rows.size,
        "modelled": problem.rows + 1 - problem.ar if problem.ar else np.empty(0, dtype=int),
        "weighted": int(weighted),
        "root_weight": problem.root_weight if weighted else np.empty(0),
        "loss": _LOSS_CODES[noise.loss],
        "learn_alpha": int(noise.alpha is None),
        "sample_sigma": int(noise.sample_sigma),
        "alpha_shape": noise.alpha_prior[0],
        "alpha_rate": noise.alpha_prior[1],
        "excess": noise.excess,
        "sigma_shape": SIGMA_PRIOR_SHAPE,
        "sigma_prior_scale": noise.sigma,
        "log_alpha2_centre": 0.0 if noise.loss in ("l1", "l2") else 2 * np.log(start.alpha),
        "alpha_pace": np.log(2) * start.alpha_width,
        "log_sigma_centre": np.log(start.sigma),
        "log_sigma_width": problem.rows.size**-0.5,
    }


def _shared_start(model: Model, rng: np.random.Generator) -> Values:
    return {
        "alpha_free": rng.uniform(-1, 1, int(model.noise.alpha is None)),
        "sigma_free": rng.uniform(-1, 1, int(model.noise.sample_sigma)),
        "partial": model.start.partial,
    }


def _ridge(model: Model, prior: NormalPrior) -> Job:
    problem, start = model.problem, model.start
    information = weighted_gram(whiten(problem, problem.z, start.partial), start.curvature)
    factor = np.linalg.cholesky(information + np.diag(prior.sd**-2.0))
    root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T
    data = _shared_data(model) | {
        "Z": problem.z @ root,
        "y": problem.y - problem.z @ start.coef,
        "prior_slope": root / prior.sd[:, None],
        "prior_shift": start.coef / prior.sd,
    }
    return Job(
        "ridge",
        data,
        lambda _, rng: _shared_start(model, rng) | {"u": rng.uniform(-2, 2, len(root))},
        ("u",),
        lambda u: start.coef + u @ root.T,
    )


def _learned_ridge(model: Model, prior: NormalPrior) -> Job:
    problem, start = model.problem, model.start
    is_slope = np.arange(prior.sd.size) >= problem.intercept
    information = column_information(problem, start)
    precision = (prior.sd * np.where(is_slope, start.tau, 1.0)) ** -2.0
    data = _shared_data(model) | {
        "is_slope": is_slope.astype(float),
        "intercept_sd": prior.sd[0],
        "tau_scale": prior.learned_scale,
        "information": information,
        "estimate": start.coef * (1 + precision / information),
    }

    def first(_: int, rng: np.random.Generator) -> Values:
        u, tau = rng.uniform(-1, 1, prior.sd.size), start.tau * np.exp(rng.uniform(-0.5, 0.5))
        return _shared_start(model, rng) | {"u": u, "tau": tau}

    return Job("learned_ridge", data, first, ("coef", "tau"))


def _horseshoe(model: Model, prior: HorseshoePrior) -> Job:
    problem, start = model.problem, model.start
    intercept = int(problem.intercept)
    information = column_information(problem, start)
    data = _shared_data(model) | {
        "intercept": intercept,
        "intercept_sd": prior.intercept_sd,
        "tau_scale": prior.global_scale,
        "slab_sd": prior.slab_sd,
        "information": information,
        "estimate": start.coef,
    }

    def first(_: int, rng: np.random.Generator) -> Values:
        local = np.maximum(np.abs(start.coef[intercept:]) / prior.global_scale, 1.0)
        return _shared_start(model, rng) | {
            "u": rng.uniform(-1, 1, start.coef.size),
            "tau": prior.global_scale,
            "local": local * np.exp(rng.uniform(-0.5, 0.5, local.size)),
            "slab": 1.0,
        }

    return Job("horseshoe", data, first, ("coef", "tau"))


def _spike_slab(model: Model, prior: SelectionPrior) -> Job:
    assert prior.spike_sd is not None
    order = np.argsort(~prior.forced, kind="stable")
    forced, free = np.split(order, [np.count_nonzero(prior.forced)])
    error = (column_information(model.problem, model.start) + prior.sd**-2.0) ** -0.5
    wide = np.maximum(np.where(prior.forced, error, _WIDE * error), prior.spike_sd)
    learned = isinstance(prior.inclusion, tuple)
    q_a, q_b = prior.inclusion if isinstance(prior.inclusion, tuple) else (1.0, 1.0)
    data = _shared_data(model) | {
        "Z": model.problem.z[:, order],
        "F": forced.size,
        "slab_sd": prior.sd[order],
        "spike_sd": prior.spike_sd[free],
        "wide": wide[order],
        "forced_centre": model.start.coef[forced],
        "edge": _EDGE,
        "sharpness": _SHARPNESS,
        "learn_q": int(learned),
        "fixed_q": 0.5 if learned else prior.inclusion,
        "q_a": q_a,
        "q_b": q_b,
    }
    spike_sd = prior.spike_sd[free]

    def first(number: int, rng: np.random.Generator) -> Values:
        coef = model.start.for_chain(number)
        beyond = np.sign(coef[free]) * _EDGE * (1 - spike_sd / wide[free]) + coef[free] / wide[free]
        q = (q_a + np.count_nonzero(coef[free])) / (q_a + q_b + free.size)
        return _shared_start(model, rng) | {
            "forced": (coef - model.start.coef)[forced] / wide[forced],
            "u": beyond + rng.uniform(-0.5, 0.5, free.size),
            "q": np.full(int(learned), q),
        }

    outputs = ("coef", "q") if learned else ("coef",)
    return Job("spike_slab", data, first, outputs, lambda coef: coef[:, np.argsort(order)])


def slab_share(prior: SelectionPrior, coef: np.ndarray, q: np.ndarray | float) -> np.ndarray:
    """Each draw's probability that a relaxed coefficient came from the slab."""
    assert prior.spike_sd is not None
    log_ratio = (
        np.log(prior.spike_sd / prior.sd) + coef**2 * (prior.spike_sd**-2 - prior.sd**-2) / 2
    )
    return np.where(prior.forced, 1.0, special.expit(special.logit(q) + log_ratio))
