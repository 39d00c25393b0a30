"""A Stan program's data and starting values, and the parts of them that all priors share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sph_stan.model.spec import SIGMA_PRIOR_SHAPE, Draws, Model

Values = dict[str, Any]


@dataclass(frozen=True)
class Job:
    program: str
    data: Values
    start: Callable[[int, np.random.Generator], Values]  # for a chain, by its number
    outputs: tuple[str, ...]  # the variables to read back; the first gives the coefficients
    coefficients: Callable[[np.ndarray], np.ndarray] = np.asarray
    finish: Callable[[Draws], Draws] = lambda draws: draws


def shared_data(model: Model) -> Values:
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
        "learn_alpha": int(noise.alpha is None),
        "sample_sigma": int(noise.sample_sigma),
        "alpha_shape": noise.alpha_prior[0],
        "alpha_rate": noise.alpha_prior[1],
        "excess": noise.excess,
        "sigma_shape": SIGMA_PRIOR_SHAPE,
        "sigma_prior_scale": noise.sigma,
        "log_alpha2_centre": 2 * np.log(start.alpha) if noise.family.fixed_alpha is None else 0.0,
        "alpha_pace": np.log(2) * start.alpha_width,
        "log_sigma_centre": np.log(start.sigma),
        "log_sigma_width": problem.rows.size**-0.5,
    }


def shared_start(model: Model, rng: np.random.Generator) -> Values:
    return {
        "alpha_free": rng.uniform(-1, 1, int(model.noise.alpha is None)),
        "sigma_free": rng.uniform(-1, 1, int(model.noise.sample_sigma)),
        "partial": model.start.partial,
    }
