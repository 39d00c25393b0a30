"""A Stan program's data and starting values, and the parts of them that all priors share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sph_stan.engines.stan.levels import level_data, level_draws, level_start
from sph_stan.model.spec import (
    FAR,
    LOG_SIGMA_SD,
    ORDINARY,
    SHARE_NAMES,
    SHARE_PRIORS,
    SIGMA_PRIOR_SHAPE,
    Draws,
    Model,
)
from sph_stan.numerics import autoregression
from sph_stan.start.spread import Spread

Values = dict[str, Any]
SHARED: tuple[str, ...] = ("alpha_free", "sigma_free", "partial", "share_free", "gamma_free")
SHARED += ("effect_free", "spread_free")


@dataclass(frozen=True)
class Job:
    program: str
    data: Values
    start: Callable[[int, np.random.Generator], Values]  # for a chain, by its number
    outputs: tuple[str, ...]  # the variables to read back; the first gives the coefficients
    coefficients: Callable[[np.ndarray], np.ndarray] = np.asarray
    finish: Callable[[Draws], Draws] = lambda draws: draws


def _above(value: float, floor: float, width: float) -> float:
    """How far a parameter's centre is above its floor, even if its mode is on it."""
    return max(value - floor, floor * width)


def _wild_data(model: Model) -> Values:
    wild, shares = model.noise.wild, np.clip(model.start.shares, 1e-12, 1 - 1e-12)
    priors = wild.priors if wild else SHARE_PRIORS
    in_class = (wild.kinds if wild else np.empty(0))[:, None] == [ORDINARY, FAR]
    return {
        "contaminated": int(wild is not None),
        "learned_shares": len(wild.learned) if wild else 0,
        "wild_width": wild.width if wild else 1.0,
        "in_class": in_class.astype(float),
        "share_a": priors[:, 0],
        "share_b": priors[:, 1],
        "logit_share_centre": special.logit(shares),
        "logit_share_width": (0.25 + in_class.sum(axis=0) * shares * (1 - shares) / 2) ** -0.5,
        "log_sigma_sd": LOG_SIGMA_SD,
    }


def _spread_data(model: Model) -> Values:
    spread = model.noise.spread or Spread(np.empty((0, 0)), np.empty(0))
    return {
        "Q": spread.gamma.size,
        "scale_terms": spread.terms,
        "gamma_centre": spread.gamma,
        "gamma_root": spread.root(),
        "rounding": spread.rounding,
    }


def _centres(model: Model) -> tuple[float, float]:
    """Of alpha and sigma, less their floors."""
    noise, start = model.noise, model.start
    alpha = _above(start.alpha, noise.alpha_floor, start.alpha_width / 4)
    return alpha, _above(start.sigma, noise.sigma_floor, model.problem.rows.size**-0.5)


def _paces(model: Model) -> tuple[float, float]:
    """The widths of alpha's and sigma's free parameters. Near a floor they grow, up to 1."""
    start, (alpha, sigma) = model.start, _centres(model)
    of_alpha, of_sigma = start.alpha_width, model.problem.rows.size**-0.5
    if model.noise.alpha_floor:
        of_alpha = min(of_alpha * start.alpha / alpha, 2.0)
    if model.noise.sigma_floor:
        of_sigma = min(of_sigma * start.sigma / sigma, 1.0)
    return np.log(2) * of_alpha, of_sigma


def shared_data(model: Model) -> Values:
    problem, noise = model.problem, model.noise
    root_weight = problem.root_weight * (noise.spread.factor if noise.spread else 1)
    weighted = bool((root_weight != 1).any())
    (alpha, sigma), (alpha_pace, sigma_pace) = _centres(model), _paces(model)
    return {
        "N": problem.y.size,
        "K": problem.z.shape[1],
        "Z": problem.z,
        "y": problem.y,
        "ar": problem.ar,
        "M": problem.rows.size,
        "modelled": problem.rows + 1 - problem.ar if problem.ar else np.empty(0, dtype=int),
        "weighted": int(weighted),
        "root_weight": root_weight if weighted else np.empty(0),
        "learn_alpha": int(noise.alpha is None),
        "sample_sigma": int(noise.sample_sigma),
        "alpha_shape": noise.alpha_prior[0],
        "alpha_rate": noise.alpha_prior[1],
        "excess": noise.excess,
        "sigma_shape": SIGMA_PRIOR_SHAPE,
        "sigma_prior_scale": noise.sigma,
        "log_alpha2_centre": 2 * np.log(alpha) if noise.family.fixed_alpha is None else 0.0,
        "alpha_pace": alpha_pace,
        "log_sigma_centre": np.log(sigma),
        "log_sigma_width": sigma_pace,
        "alpha_floor": noise.alpha_floor,
        "sigma_floor": noise.sigma_floor,
        **_wild_data(model),
        **_spread_data(model),
        **level_data(problem.groups),
    }


def shared_start(model: Model, rng: np.random.Generator) -> Values:
    noise = model.noise
    return {
        "alpha_free": rng.uniform(-1, 1, int(noise.alpha is None)),
        "sigma_free": rng.uniform(-1, 1, int(noise.sample_sigma)),
        "partial": model.start.partial,
        "share_free": rng.uniform(-1, 1, len(noise.wild.learned) if noise.wild else 0),
        "gamma_free": rng.uniform(-1, 1, noise.spread.gamma.size if noise.spread else 0),
        **level_start(model.problem.groups, rng),
    }


def shared_draws(
    model: Model, data: Values, raw: dict[str, np.ndarray], coef: np.ndarray, shape: tuple[int, int]
) -> Draws:
    """The errors' parameters, from the free ones that the program sampled."""
    alpha, sigma = (np.full(shape, centre) for centre in _centres(model))
    if "alpha_free" in raw:
        alpha *= np.logaddexp(0, data["alpha_pace"] * raw["alpha_free"][..., 0]) / np.log(2)
        alpha += data["alpha_floor"]
    if "sigma_free" in raw:
        sigma *= np.exp(data["log_sigma_width"] * raw["sigma_free"][..., 0])
        sigma += data["sigma_floor"]
    ar = autoregression.coefficients(raw.get("partial", np.empty((*shape, 0))).T).T
    centre, width = data["logit_share_centre"], data["logit_share_width"]
    shares = {
        SHARE_NAMES[kind]: special.expit(centre[kind] + width[kind] * raw["share_free"][..., kind])
        for kind in range(data["learned_shares"])
    }
    gamma = data["gamma_centre"] + raw["gamma_free"] @ data["gamma_root"].T if data["Q"] else None
    levels = level_draws(model.problem, raw, coef) if model.problem.groups else ()
    return Draws(coef, alpha, sigma, ar, shares, spread=gamma, levels=levels)
