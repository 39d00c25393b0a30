"""Steps 1 and 2 of a sweep: alpha and sigma with lambda integrated out, then lambda."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.elementary import square
from sph_stan.engines.gibbs.jit import by_family, for_python, kernel
from sph_stan.engines.gibbs.state import ALPHA, SIGMA, Errors, State
from sph_stan.model.spec import SIGMA_PRIOR_SHAPE

LEAN_FALL = 0.65  # how soon, in alpha^2, the SPH law's spread comes down to the normal's


@by_family
def log_likelihood(family: Any, residual: np.ndarray, alpha: float, sigma: float) -> float:
    """Up to a constant, and without the -n log sigma that all families share."""
    raise NotImplementedError


@by_family
def draw_precisions(family: Any, rng: Generator, state: State) -> None:
    """The mixing step: 1 / (sigma^2 lambda) for each row, given its residual."""
    raise NotImplementedError


@by_family
def draw_parts(family: Any, rng: Generator, state: State) -> tuple[Any, np.ndarray]:
    """For a mixture, each row's part. Gives the ordinary part's family and residuals."""
    return family, state.residual


@kernel
def log_prior(errors: Errors, alpha: float, sigma: float) -> float:
    """As a density in log alpha^2 and log sigma."""
    if alpha < errors.alpha_floor or sigma < errors.sigma_floor:
        return -math.inf
    total = 0.0
    if errors.learn_alpha:
        total += 2 * errors.alpha_shape * math.log(alpha) - errors.alpha_rate * square(alpha)
    if errors.sample_sigma and errors.log_sigma_sd > 0:
        total -= square(math.log(sigma / errors.sigma_centre) / errors.log_sigma_sd) / 2
    elif errors.sample_sigma:
        total -= SIGMA_PRIOR_SHAPE * (2 * math.log(sigma) + square(errors.sigma_centre / sigma))
    return total


@kernel
def log_marginal(errors: Errors, residual: np.ndarray, alpha: float, sigma: float) -> float:
    """The log posterior density of (log alpha^2, log sigma) given the residuals."""
    total = log_likelihood(errors.family, residual, alpha, sigma)
    return total - residual.size * math.log(sigma) + log_prior(errors, alpha, sigma)


log_marginal_now = for_python(log_marginal)


@kernel
def leaning(errors: Errors, alpha: float) -> float:
    """About the SPH law's spread. Where sigma is sampled, alpha steps with their product fixed."""
    return math.exp(errors.lean / (1 + LEAN_FALL * alpha * alpha))


@kernel
def _log_marginal_at(
    errors: Errors, residual: np.ndarray, other: float, which: np.int64, log_value: float
) -> float:
    if abs(log_value) > 340:  # its square would leave the range of floating point
        return -math.inf
    value = math.exp(log_value)
    alpha, sigma = (value, other / leaning(errors, value)) if which == ALPHA else (other, value)
    return log_marginal(errors, residual, alpha, sigma)


@kernel
def _slice_step(
    rng: Generator,
    errors: Errors,
    scalars: np.ndarray,
    residual: np.ndarray,
    which: np.int64,
    width: float,
) -> None:
    """Neal's slice sampler, stepping out then shrinking, on the log of alpha or sigma."""
    here, other = math.log(scalars[which]), scalars[ALPHA + SIGMA - which]
    if which == ALPHA:
        other *= leaning(errors, scalars[ALPHA])
    level = _log_marginal_at(errors, residual, other, which, here) - rng.standard_exponential()
    low = here - width * rng.random()
    high = low + width
    steps_down = int(50 * rng.random())
    steps_up = 49 - steps_down
    while steps_down > 0 and _log_marginal_at(errors, residual, other, which, low) > level:
        low -= width
        steps_down -= 1
    while steps_up > 0 and _log_marginal_at(errors, residual, other, which, high) > level:
        high += width
        steps_up -= 1
    for _ in range(100):
        proposal = low + (high - low) * rng.random()
        if _log_marginal_at(errors, residual, other, which, proposal) >= level:
            scalars[which] = math.exp(proposal)
            if which == ALPHA:
                scalars[SIGMA] = other / leaning(errors, scalars[ALPHA])
            return
        if proposal < here:
            low = proposal
        else:
            high = proposal


@kernel
def update_law(rng: Generator, errors: Errors, state: State) -> None:
    """All the errors' own parameters. It leaves the precisions stale."""
    family, residual = draw_parts(errors.family, rng, state)
    ordinary = Errors(family, *errors[1:])
    # numba would compile the step once for each literal constant. As plain integers they share it.
    alpha, sigma = np.int64(ALPHA), np.int64(SIGMA)
    if errors.learn_alpha:
        _slice_step(rng, ordinary, state.scalars, residual, alpha, 2 * errors.alpha_width)
    if errors.sample_sigma:
        _slice_step(
            rng, ordinary, state.scalars, residual, sigma, 4 / math.sqrt(state.residual.size)
        )


@kernel
def update_noise(rng: Generator, errors: Errors, state: State) -> None:
    update_law(rng, errors, state)
    draw_precisions(errors.family, rng, state)
