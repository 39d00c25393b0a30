"""The scale formula's step: its coefficients, given each row's precision.

A row's scale enters as a weight, so the step is the same for every error family and prior.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs import elementary
from sph_stan.engines.gibbs.gaussian import add_multiple, dot, set_residual
from sph_stan.engines.gibbs.jit import entry_kernel, row_kernel
from sph_stan.engines.gibbs.serial import refilter
from sph_stan.engines.gibbs.state import Data, State
from sph_stan.start.spread import Spread

_WINDOW = 8.0  # posterior sds


class Scales(NamedTuple):
    gamma: np.ndarray  # (q,)
    linear: np.ndarray  # (m,) terms @ gamma
    directions: np.ndarray  # (q, q), each row about one posterior sd of gamma
    moves: np.ndarray  # (q, m), what a direction adds to `linear`
    given_weight: np.ndarray  # (m,) the root weights without the scale formula
    rounding: float


def scales_of(spread: Spread, root_weight: np.ndarray) -> Scales:
    directions = np.ascontiguousarray(spread.root().T)
    return Scales(
        spread.gamma.copy(),
        spread.terms @ spread.gamma,
        directions,
        directions @ spread.terms.T,
        root_weight * spread.factor,
        spread.rounding,
    )


@row_kernel
def _log_density(scales: Scales, squares: np.ndarray, j: int, step: float) -> float:
    direction, move, linear = scales.directions[j], scales.moves[j], scales.linear
    total = step * (2 * dot(scales.gamma, direction) + step * dot(direction, direction))
    for i in range(squares.size):
        variance = elementary.exp(2 * (linear[i] + step * move[i]))
        variance = (1 - scales.rounding) * variance + scales.rounding
        total += elementary.log(variance) + squares[i] / variance
    return -total / 2


@entry_kernel
def update_scales(rng: Generator, data: Data, state: State, scales: Scales) -> None:
    """A slice along each direction, by shrinking a window. Then the data are weighted afresh."""
    weight, squares = data.root_weight, np.empty(state.residual.size)
    for i in range(squares.size):
        squares[i] = state.precision[i] * state.residual[i] ** 2
        squares[i] *= (scales.given_weight[i] / weight[i]) ** 2
    for j in range(scales.gamma.size):
        level = _log_density(scales, squares, j, 0.0) - rng.standard_exponential()
        low = -_WINDOW * rng.random()
        high = low + _WINDOW
        for _ in range(100):
            step = low + (high - low) * rng.random()
            if _log_density(scales, squares, j, step) >= level:
                add_multiple(scales.gamma, step, scales.directions[j])
                add_multiple(scales.linear, step, scales.moves[j])
                break
            low, high = (step, high) if step < 0 else (low, step)
    for i in range(squares.size):
        variance = (1 - scales.rounding) * math.exp(2 * scales.linear[i]) + scales.rounding
        weight[i] = scales.given_weight[i] / math.sqrt(variance)
    errors = np.empty(data.y.size)
    set_residual(data.z, data.y, state.coef, errors)
    refilter(data, state, errors)
