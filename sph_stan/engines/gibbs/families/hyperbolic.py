"""The kernels that the SPH, unscaled pseudo-Huber and L1 losses share."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.bessel import log_k1_scaled
from sph_stan.engines.gibbs.elementary import square
from sph_stan.engines.gibbs.jit import kernel, row_kernel
from sph_stan.engines.gibbs.noise import draw_precisions, log_likelihood
from sph_stan.engines.gibbs.state import ALPHA, SIGMA, State

_BLOCK = 256  # rows whose random numbers are drawn together, so that the arithmetic vectorises


class Hyperbola(NamedTuple):
    lift: float  # the tail slope is sqrt(lift + alpha^2)
    excess: float


@kernel
def tail_slope(family: Hyperbola, alpha: float) -> float:
    return math.sqrt(family.lift + alpha * alpha)


@row_kernel
def sum_of_losses(residual: np.ndarray, corner: float) -> float:
    """sum sqrt(corner^2 + r^2) - corner, without the cancellation."""
    corner = max(corner, 1e-150)  # L1 has none, and a zero residual would give 0 / 0
    total = 0.0
    for i in range(residual.size):
        r2 = residual[i] * residual[i]
        total += r2 / (math.sqrt(corner * corner + r2) + corner)
    return total


@kernel
def log_likelihood_of_sum(
    family: Hyperbola, n: int, losses: float, alpha: float, sigma: float
) -> float:
    """`log_likelihood`, given `sum_of_losses` of n residuals."""
    c = tail_slope(family, alpha)
    total = -c * losses / sigma - family.excess * square(alpha) / (c + 1)
    # At alpha = 0 the normaliser has the limit 0.
    return total - n * (math.log(alpha) + log_k1_scaled(alpha * c)) if alpha > 0 else total


@log_likelihood.register(Hyperbola)
def _log_likelihood(family: Hyperbola, residual: np.ndarray, alpha: float, sigma: float) -> float:
    losses = sum_of_losses(residual, alpha * sigma)
    return log_likelihood_of_sum(family, residual.size, losses, alpha, sigma)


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
def mix(family: Hyperbola, rng: Generator, state: State) -> None:
    alpha, sigma = state.scalars[ALPHA], state.scalars[SIGMA]
    c = tail_slope(family, alpha)
    normal, uniform = np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(0, state.residual.size, _BLOCK):
        block = state.residual[first : first + _BLOCK]
        for i in range(block.size):
            normal[i] = rng.standard_normal()
            uniform[i] = rng.random()
        _inverse_gaussians(block, normal, uniform, alpha, c, sigma, state.precision[first:])


@draw_precisions.register(Hyperbola)
def _draw_precisions(family: Hyperbola, rng: Generator, state: State) -> None:
    mix(family, rng, state)
