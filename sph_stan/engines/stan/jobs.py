"""A Stan program's data and starting values, and the parts of them that all priors share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sph_stan.engines.stan.group_effects import level_data, level_draws, level_start
from sph_stan.engines.stan.responses import unseen_data, unseen_start
from sph_stan.engines.stan.serial import serial_data
from sph_stan.model.spec import (
    FAR,
    ORDINARY,
    SHARE_NAMES,
    SHARE_PRIORS,
    SIGMA_PRIOR_SHAPE,
    Draws,
    Model,
)
from sph_stan.numerics import autoregression
from sph_stan.problem.spread import Spread

Values = dict[str, Any]
SHARED: tuple[str, ...] = ("shape_free", "sigma_free", "partial", "share_free", "gamma_free")
SHARED += ("effect_free", "spread_free")


@dataclass(frozen=True)
class Job:
    """A Stan program's name, data and starting values, and how to read its draws."""

    program: str
    data: Values
    start: Callable[[int, np.random.Generator], Values]  # for a chain, by its number
    outputs: tuple[str, ...]  # the variables to read back; the first gives the coefficients
    coefficients: Callable[[np.ndarray], np.ndarray] = np.asarray
    finish: Callable[[Draws], Draws] = lambda draws: draws


def _above(value: float, floor: float, width: float) -> float:
    """Return how far a parameter's centre is above its floor, even if its mode is on it."""
    return max(value - floor, floor * width)


def _outlier_data(model: Model) -> Values:
    outlier, shares = model.noise.outlier, np.clip(model.start.shares, 1e-12, 1 - 1e-12)
    priors = outlier.priors if outlier else SHARE_PRIORS
    in_class = (outlier.kinds if outlier else np.empty(0))[:, None] == [ORDINARY, FAR]
    return {
        "contaminated": int(outlier is not None),
        "learned_shares": len(outlier.learned) if outlier else 0,
        "outlier_width": outlier.width if outlier else 1.0,
        "in_class": in_class.astype(float),
        "share_a": priors[:, 0],
        "share_b": priors[:, 1],
        "logit_share_centre": special.logit(shares),
        "logit_share_width": (0.25 + in_class.sum(axis=0) * shares * (1 - shares) / 2) ** -0.5,
        "log_sigma_sd": model.noise.log_sigma_sd,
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


def _sigma_data(model: Model) -> Values:
    """Return the program's data on sigma.

    Its centre is net of its floor. Near that, its free parameter's width grows, up to 1.
    """
    noise, sigma, width = model.noise, model.start.sigma, model.problem.rows.size**-0.5
    centre = _above(sigma, noise.sigma_floor, width)
    return {
        "sample_sigma": int(noise.sample_sigma),
        "sigma_shape": SIGMA_PRIOR_SHAPE,
        "sigma_prior_scale": noise.sigma,
        "log_sigma_centre": np.log(centre),
        "log_sigma_width": min(width * sigma / centre, 1.0) if noise.sigma_floor else width,
        "sigma_floor": noise.sigma_floor,
    }


def _shape_data(model: Model) -> Values:
    """Return the program's data on the family's own parameters, centred as for sigma."""
    own, start, rows = model.noise.parameters, model.start, []
    for name, parameter in own.items():
        value, width = start.parameters[name], start.widths[name]
        centre = _above(value, parameter.floor, width / 4)
        pace = np.log(2) * (min(width * value / centre, 2.0) if parameter.floor else width)
        rows.append([np.log(centre), pace, parameter.floor, *parameter.prior])
    names = ("log_shape_centre", "shape_pace", "shape_floor", "shape_prior_a", "shape_prior_b")
    learned = np.flatnonzero([name in model.noise.learned for name in own])
    data = dict(zip(names, np.reshape(rows, (len(own), len(names))).T, strict=True))
    return data | {"S": len(own), "learned_shapes": learned.size, "learned_shape": learned + 1}


def _event_data(model: Model) -> Values:
    """Return the program's data on any binomial or count response, and on the rows' powers."""
    events, power, none = model.noise.events, model.noise.power, np.empty(0)
    return {
        "has_events": int(events is not None),
        "outcome": events.y if events else none,
        "anchor": events.anchor if events else none,
        "powered": int(power is not None),
        "row_power": none if power is None else power * (events.kind.sizes if events else 1.0),
    }


def shared_data(model: Model) -> Values:
    """Return the data of stan/parts/data.stan, which every program includes."""
    problem, noise = model.problem, model.noise
    root_weight = problem.root_weight * (noise.spread.factor if noise.spread else 1)
    weighted = not noise.events and bool((root_weight != 1).any())
    return {
        "N": problem.y.size,
        "K": problem.z.shape[1],
        "Z": problem.z,
        "y": problem.y,
        **serial_data(problem.dependence, problem.rows),
        "M": problem.rows.size,
        "weighted": int(weighted),
        "root_weight": root_weight if weighted else np.empty(0),
        "excess": noise.excess,
        **_event_data(model),
        **_sigma_data(model),
        **_shape_data(model),
        **_outlier_data(model),
        **_spread_data(model),
        **unseen_data(model),
        **level_data(problem.groups),
    }


def shared_start(model: Model, rng: np.random.Generator) -> Values:
    """Draw one chain's starting values for stan/parts/parameters.stan."""
    noise = model.noise
    return {
        "shape_free": rng.uniform(-1, 1, len(noise.learned)),
        "sigma_free": rng.uniform(-1, 1, int(noise.sample_sigma)),
        "partial": model.start.partial,
        "share_free": rng.uniform(-1, 1, len(noise.outlier.learned) if noise.outlier else 0),
        "gamma_free": rng.uniform(-1, 1, noise.spread.gamma.size if noise.spread else 0),
        "unseen_free": unseen_start(model),
        **level_start(model.problem.groups, rng),
    }


def shared_draws(
    model: Model, data: Values, raw: dict[str, np.ndarray], coef: np.ndarray, shape: tuple[int, int]
) -> Draws:
    """Return the draws of the errors and levels, from the free parameters that were sampled."""
    values = np.tile(np.exp(data["log_shape_centre"]), (*shape, 1))
    for free, place in enumerate(data["learned_shape"] - 1):
        softplus = np.logaddexp(0, data["shape_pace"][place] * raw["shape_free"][..., free])
        values[..., place] = values[..., place] * softplus / np.log(2) + data["shape_floor"][place]
    own = {
        name: np.full(shape, parameter.value) if parameter.value else values[..., place]
        for place, (name, parameter) in enumerate(model.noise.parameters.items())
    }
    sigma = np.full(shape, np.exp(data["log_sigma_centre"]))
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
    levels = level_draws(model.problem, raw, coef)
    return Draws(coef, own, sigma, ar, shares, spread=gamma, levels=levels)
