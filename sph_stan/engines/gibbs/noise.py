"""Steps 1 and 2 of a sweep: alpha and sigma with lambda integrated out, then lambda."""

import math

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.bessel import log_k1_scaled
from sph_stan.engines.gibbs.gaussian import dot
from sph_stan.engines.gibbs.jit import kernel, row_kernel
from sph_stan.engines.gibbs.state import (
    ALPHA,
    L1,
    L2,
    PSEUDO_HUBER,
    SIGMA,
    STUDENT,
    STUDENT_FREEDOM,
    Errors,
    State,
)
from sph_stan.model.spec import SIGMA_PRIOR_SHAPE

_BLOCK = 256  # rows whose random numbers are drawn together, so that the arithmetic vectorises


@kernel
def tail_slope(loss: int, alpha: float) -> float:
    return alpha if loss == PSEUDO_HUBER else math.sqrt(1 + alpha * alpha)


@row_kernel
def sum_of_losses(residual: np.ndarray, corner: float) -> float:
    """sum sqrt(corner^2 + r^2) - corner, without the cancellation."""
    corner = max(corner, 1e-150)  # L1 has none, and a zero residual would give 0 / 0
    total = 0.0
    for i in range(residual.size):
        square = residual[i] * residual[i]
        total += square / (math.sqrt(corner * corner + square) + corner)
    return total


@kernel
def log_marginal_of_sum(errors: Errors, n: int, losses: float, alpha: float, sigma: float) -> float:
    """`log_marginal` for L1 and the pseudo-Huber losses, given `sum_of_losses` of n residuals."""
    if errors.loss == L1:
        return -losses / sigma
    c = tail_slope(errors.loss, alpha)
    total = -c * losses / sigma - errors.excess * alpha**2 / (c + 1)
    total -= n * (math.log(alpha) + log_k1_scaled(alpha * c))
    return total + 2 * errors.alpha_shape * math.log(alpha) - errors.alpha_rate * alpha**2


@kernel
def log_marginal(errors: Errors, residual: np.ndarray, alpha: float, sigma: float) -> float:
    """The log posterior density of (log alpha^2, log sigma) given the residuals."""
    total = -residual.size * math.log(sigma)
    if errors.loss == L2:
        total -= 0.5 * dot(residual, residual) / sigma**2
    elif errors.loss == STUDENT:
        for r in residual:
            total -= (STUDENT_FREEDOM + 1) / 2 * math.log(1 + (r / sigma) ** 2 / STUDENT_FREEDOM)
    else:
        losses = sum_of_losses(residual, alpha * sigma)
        total += log_marginal_of_sum(errors, residual.size, losses, alpha, sigma)
    if errors.sample_sigma:
        total -= SIGMA_PRIOR_SHAPE * (2 * math.log(sigma) + (errors.sigma_centre / sigma) ** 2)
    return total


@kernel
def _log_marginal_at(errors: Errors, state: State, which: int, log_value: float) -> float:
    if abs(log_value) > 340:  # its square would leave the range of floating point
        return -math.inf
    alpha = math.exp(log_value) if which == ALPHA else state.scalars[ALPHA]
    sigma = math.exp(log_value) if which == SIGMA else state.scalars[SIGMA]
    return log_marginal(errors, state.residual, alpha, sigma)


@kernel
def _slice_step(rng: Generator, errors: Errors, state: State, which: int, width: float) -> None:
    """Neal's slice sampler, stepping out then shrinking, on the log of alpha or sigma."""
    here = math.log(state.scalars[which])
    level = _log_marginal_at(errors, state, which, here) - rng.standard_exponential()
    low = here - width * rng.random()
    high = low + width
    steps_down = int(50 * rng.random())
    steps_up = 49 - steps_down
    while steps_down > 0 and _log_marginal_at(errors, state, which, low) > level:
        low -= width
        steps_down -= 1
    while steps_up > 0 and _log_marginal_at(errors, state, which, high) > level:
        high += width
        steps_up -= 1
    for _ in range(100):
        proposal = low + (high - low) * rng.random()
        if _log_marginal_at(errors, state, which, proposal) >= level:
            state.scalars[which] = math.exp(proposal)
            return
        if proposal < here:
            low = proposal
        else:
            high = proposal


@row_kernel
def _inverse_gaussians(
    residual: np.ndarray,
    normal: np.ndarray,
    uniform: np.ndarray,
    alpha: float,
    c: float,
    sigma: float,
    precision: np.ndarray,
) -> None:
    """1 / lambda ~ InverseGaussian(mean c / root, shape c^2), with root = sqrt(alpha^2 + e^2).

    The two candidates are mean / ratio and mean * ratio. In this form nothing cancels.
    """
    per_sigma = 1 / sigma
    for i in range(residual.size):
        e = residual[i] * per_sigma
        per_root = 1 / math.sqrt(alpha * alpha + e * e + 1e-40)
        v = normal[i] * normal[i] * per_root * (0.5 / c)
        ratio = 1 + v + math.sqrt(v * (v + 2))
        factor = 1 / ratio if uniform[i] * (1 + ratio) <= ratio else ratio
        precision[i] = c * per_root * factor * per_sigma * per_sigma


@kernel
def draw_precisions(rng: Generator, loss: int, state: State) -> None:
    alpha, sigma = state.scalars[ALPHA], state.scalars[SIGMA]
    residual, precision = state.residual, state.precision
    if loss == L2:
        precision[:] = 1 / sigma**2
    elif loss == STUDENT:
        for i in range(residual.size):
            chi_square = 2 * rng.standard_gamma((STUDENT_FREEDOM + 1) / 2)
            precision[i] = chi_square / (STUDENT_FREEDOM * sigma**2 + residual[i] ** 2)
    else:
        c = tail_slope(loss, alpha)
        normal, uniform = np.empty(_BLOCK), np.empty(_BLOCK)
        for first in range(0, residual.size, _BLOCK):
            block = residual[first : first + _BLOCK]
            for i in range(block.size):
                normal[i] = rng.standard_normal()
                uniform[i] = rng.random()
            _inverse_gaussians(block, normal, uniform, alpha, c, sigma, precision[first:])


@kernel
def update_noise(rng: Generator, errors: Errors, state: State) -> None:
    """lambda comes last: the slice steps integrate it out, which leaves its old value stale."""
    if errors.learn_alpha:
        _slice_step(rng, errors, state, ALPHA, 2 * errors.alpha_width)
    if errors.sample_sigma:
        _slice_step(rng, errors, state, SIGMA, 4 / math.sqrt(state.residual.size))
    draw_precisions(rng, errors.loss, state)
