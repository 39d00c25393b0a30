"""The scale formula's step: its coefficients, given the augmentation.

A row's scale enters as a weight, so the step is the same for every likelihood and prior.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.compiling.jit import entry_kernel, row_kernel
from sph_stan.engines.gibbs.numerics import elementary
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, dot
from sph_stan.engines.gibbs.state import Data, State
from sph_stan.engines.gibbs.steps.error_parameters import apply_weights
from sph_stan.problem.spread import Spread

_WINDOW = 8.0  # posterior sds


class _Scales(NamedTuple):
    """The rows' current log scales, and the directions in which the step moves gamma."""

    linear: np.ndarray  # (m,) terms @ gamma
    directions: np.ndarray  # (q, q), each row about one posterior sd of gamma
    moves: np.ndarray  # (q, m), what a direction adds to `linear`
    given_weight: np.ndarray  # (m,) the root weights without the scale formula
    rounding: float


@row_kernel
def _log_density(
    scales: _Scales, gamma: np.ndarray, error: np.ndarray, mean: np.ndarray, j: int, step: float
) -> float:
    """Return the log density of gamma, were it moved by `step` along direction `j`.

    Each `error` over its row's factor is normal about its `mean`, with a variance of 1.
    """
    direction, move, linear = scales.directions[j], scales.moves[j], scales.linear
    total = step * (2 * dot(gamma, direction) + step * dot(direction, direction))
    for i in range(error.size):
        variance = elementary.exp(2 * (linear[i] + step * move[i]))
        variance = (1 - scales.rounding) * variance + scales.rounding
        distance = error[i] / math.sqrt(variance) - mean[i]
        total += elementary.log(variance) + distance * distance
    return -total / 2


@entry_kernel
def _update(rng: Generator, data: Data, state: State, scales: _Scales, gamma: np.ndarray) -> None:
    """Slice-sample gamma along each direction, and then weight the data afresh."""
    weight, error, mean = data.root_weight, np.empty(state.y.size), np.empty(state.y.size)
    for i in range(error.size):
        root, shift = math.sqrt(state.precision[i]), state.shift[i] if state.shift.size else 0.0
        error[i] = root * (state.residual[i] + shift) * scales.given_weight[i] / weight[i]
        mean[i] = root * shift
    for j in range(gamma.size):
        level = _log_density(scales, gamma, error, mean, j, 0.0) - rng.standard_exponential()
        low = -_WINDOW * rng.random()
        high = low + _WINDOW
        for _ in range(100):
            step = low + (high - low) * rng.random()
            if _log_density(scales, gamma, error, mean, j, step) >= level:
                add_multiple(gamma, step, scales.directions[j])
                add_multiple(scales.linear, step, scales.moves[j])
                break
            low, high = (step, high) if step < 0 else (low, step)
    for i in range(error.size):
        variance = (1 - scales.rounding) * math.exp(2 * scales.linear[i]) + scales.rounding
        weight[i] = scales.given_weight[i] / math.sqrt(variance)
    apply_weights(data, state)


class ScaleFormula(Step):
    """The step that draws the coefficients of a scale formula."""

    name = "scale formula"

    def __init__(self, spread: Spread, root_weight: np.ndarray) -> None:
        directions, terms = np.ascontiguousarray(spread.root().T), spread.terms
        given = root_weight * spread.factor
        self.scales = _Scales(
            terms @ spread.gamma, directions, directions @ terms.T, given, spread.rounding
        )

    def run(self, chain: Chain) -> None:
        _update(chain.rng, chain.data, chain.state, self.scales, chain.state.scalars[chain.gamma])
        self.tally(chain)
