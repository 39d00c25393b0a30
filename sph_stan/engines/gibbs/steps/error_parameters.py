"""The errors' parameters with the augmentation integrated out, and then the augmentation."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import entry_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.likelihoods.interface import (
    at,
    at_scalars,
    augment,
    augment_outlier,
    draw_parts,
    log_likelihood,
    log_spread,
    ordinary_part,
)
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import copy_into, multiply, set_residual
from sph_stan.engines.gibbs.state import FLOOR, SHAPE, SIGMA, WIDTH, A, B, Data, Errors, State
from sph_stan.model.spec import SIGMA_PRIOR_SHAPE

_FARTHEST_LOG = 340.0  # beyond this, a value's square would leave the range of floating point


@kernel
def log_prior(errors: Errors, scalars: np.ndarray) -> float:
    """Return the log prior density of the logs of sigma and of the law's own parameters."""
    total, priors = 0.0, errors.priors
    for place in errors.learned:
        value, a, b = scalars[place], priors[place, A], priors[place, B]
        if value < priors[place, FLOOR]:
            return -math.inf
        if place != SIGMA:
            total += 2 * a * math.log(value) - b * square(value)
        elif b > 0:
            total -= square(math.log(value / a) / b) / 2
        else:
            total -= SIGMA_PRIOR_SHAPE * (2 * math.log(value) + square(a / value))
    return total


@kernel
def _log_posterior(errors: Errors, law: Any, residual: np.ndarray, scalars: np.ndarray) -> float:
    fit = log_likelihood(at_scalars(law, scalars), scalars[SIGMA], residual, errors.kinds)
    return fit + log_prior(errors, scalars)


@entry_kernel
def log_posterior(errors: Errors, residual: np.ndarray, scalars: np.ndarray) -> float:
    """Return the log posterior of the errors' parameters, given the residuals and any shares."""
    return _log_posterior(errors, errors.law, residual, scalars)


@kernel
def _move_to(
    errors: Errors, residual: np.ndarray, scalars: np.ndarray, place: int, log_value: float
) -> float:
    """Set one parameter, and return the log posterior.

    A sampled sigma moves with it, to keep the errors' spread.
    """
    law, own = ordinary_part(errors.law), scalars[SHAPE:]
    before = log_spread(law, own)
    scalars[place] = math.exp(min(max(log_value, -_FARTHEST_LOG), _FARTHEST_LOG))
    if errors.learned[-1] == SIGMA:
        scalars[SIGMA] *= math.exp(before - log_spread(law, own))
    inside = abs(log_value) < _FARTHEST_LOG
    return _log_posterior(errors, law, residual, scalars) if inside else -math.inf


@kernel
def _slice_step(
    rng: Generator,
    errors: Errors,
    residual: np.ndarray,
    scalars: np.ndarray,
    place: int,
    height: float,
) -> float:
    """Slice-sample the log of one parameter, by Neal's stepping out and shrinking.

    `height` is the log posterior at the start, or NaN. That at the end is returned.
    """
    here, width = math.log(scalars[place]), errors.priors[place, WIDTH]
    if math.isnan(height):
        height = _move_to(errors, residual, scalars, place, here)
    level = height - rng.standard_exponential()
    low = here - width * rng.random()
    high = low + width
    steps_down = int(50 * rng.random())
    steps_up = 49 - steps_down
    while steps_down > 0 and _move_to(errors, residual, scalars, place, low) > level:
        low, steps_down = low - width, steps_down - 1
    while steps_up > 0 and _move_to(errors, residual, scalars, place, high) > level:
        high, steps_up = high + width, steps_up - 1
    for attempt in range(101):
        proposal = low + (high - low) * rng.random() if attempt < 100 else here
        height = _move_to(errors, residual, scalars, place, proposal)
        if height >= level:
            break
        low, high = (proposal, high) if proposal < here else (low, proposal)
    return height


@kernel
def take_off_shift(state: State) -> None:
    """Turn the plain response and residuals into the working ones, by subtracting the shift."""
    y, residual, shift = state.y, state.residual, state.shift
    for i in range(shift.size):
        y[i] -= shift[i]
        residual[i] -= shift[i]


@kernel
def apply_weights(data: Data, state: State) -> None:
    """Bring the state's design, response and residuals up to date with the data."""
    for j in range(len(data.z)):
        multiply(data.z[j], data.root_weight, state.z[j])
    multiply(data.y, data.root_weight, state.y)
    set_residual(state.z, state.y, state.coef, state.residual)
    take_off_shift(state)


@kernel
def forget_augmentation(state: State) -> None:
    """Turn the working response and residuals back into the plain ones."""
    _rescale(state.shift, -1.0)
    take_off_shift(state)
    _rescale(state.shift, 0.0)


@kernel
def update_parameters(rng: Generator, errors: Errors, state: State, fit: float) -> float:
    """Draw the errors' parameters, and return the new log likelihood, or NaN if it is unknown.

    `fit` is the same before the update. The precisions are left stale.
    """
    forget_augmentation(state)
    residual = draw_parts(errors.law, rng, errors, state)
    # A mixture's parameters are judged by its ordinary rows alone.
    whole = 0.0 if residual is state.residual else math.nan
    height = fit + whole + log_prior(errors, state.scalars)
    for place in errors.learned:
        height = _slice_step(rng, errors, residual, state.scalars, place, height)
    return height + whole - log_prior(errors, state.scalars)


@row_kernel
def _rescale(values: np.ndarray, factor: float) -> None:
    for i in range(values.size):
        values[i] *= factor


@kernel
def update_errors(rng: Generator, errors: Errors, state: State) -> None:
    """Draw the errors' parameters, and then each row's precision and shift."""
    update_parameters(rng, errors, state, math.nan)
    law, sigma = at(ordinary_part(errors.law), state.scalars[SHAPE:]), state.scalars[SIGMA]
    e, mean = np.empty(state.y.size), np.empty(state.y.size)
    copy_into(e, state.residual)
    _rescale(e, 1 / sigma)
    augment(law, rng, e, state.precision, mean)
    _rescale(state.precision, 1 / square(sigma))
    copy_into(state.shift, mean)
    _rescale(state.shift, sigma)
    augment_outlier(errors.law, rng, errors, state)
    take_off_shift(state)
