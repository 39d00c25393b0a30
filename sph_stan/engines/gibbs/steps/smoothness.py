"""The sd of each smooth, with its bends integrated out.

Given its bends, an sd that is near 0 could hardly move. So the coefficients are eliminated in their
order, as in a Cholesky factorisation, and each sd is drawn when its block is reached. Its own and
all earlier coefficients are then integrated out, and all are drawn afresh afterwards. With G and u
the block's information and score, b its present bends and p their prior precision, that leaves

    (q log p - log|G + p I| - p b'b + g' (G + p I)^-1 g) / 2,    g = u - p b
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, factorise
from sph_stan.model.spec import SMOOTH_LOG_SD

_WINDOW = 8.0  # of a slice, in the log of an sd


class Smooths(NamedTuple):
    """A model's `Smoothness`, with a chain's current log sds."""

    edges: np.ndarray
    centre: np.ndarray
    log_sd: np.ndarray


@kernel
def _eliminate(work: np.ndarray, j: int, precision: float, coef: float, column: np.ndarray) -> None:
    """Integrate coefficient `j` out of the later rows of `work`, whose last row is the score."""
    k = len(work) - 1
    work[k, j] -= precision * coef
    for i in range(j + 1, k + 1):
        column[i] = work[i, j]
    for i in range(j + 1, k + 1):
        factor = -column[i] / (work[j, j] + precision)
        add_multiple(work[i, j + 1 : min(i + 1, k)], factor, column[j + 1 :])


@kernel
def _log_likelihood(
    work: np.ndarray, first: int, coef: np.ndarray, log_sd: float, trial: np.ndarray
) -> float:
    """Return the module's formula for the block that starts at `first`, and fits in `trial`."""
    q, precision, total = len(trial) - 1, math.exp(-2 * log_sd), 0.0
    for i in range(q):
        for j in range(i + 1):
            trial[i, j] = work[first + i, first + j]
        trial[i, i] += precision
        trial[q, i] = work[len(work) - 1, first + i] - precision * coef[first + i]
    factorise(trial, q)
    for i in range(q):
        total += (square(trial[q, i]) - precision * square(coef[first + i])) / 2
        total -= log_sd + math.log(trial[i, i])
    return total


@kernel
def update_smoothness(
    rng: Generator, smooths: Smooths, products: np.ndarray, precision: np.ndarray, coef: np.ndarray
) -> None:
    """Slice-sample each log sd, and set its block's prior `precision`."""
    work, column, done = products.copy(), np.empty(len(products)), 0
    for block in range(smooths.log_sd.size):
        first, last = smooths.edges[block], smooths.edges[block + 1]
        for j in range(done, first):
            _eliminate(work, j, precision[j], coef[j], column)
        done, trial = first, np.empty((last - first + 1, last - first))
        here = value = smooths.log_sd[block]
        low = here - _WINDOW * rng.random()
        high, level = low + _WINDOW, 0.0
        for attempt in range(100):
            height = _log_likelihood(work, first, coef, value, trial)
            above = value - smooths.centre[block]
            height -= (square(above / SMOOTH_LOG_SD) + math.log1p(math.exp(-above))) / 2
            if attempt == 0:
                level = height - rng.standard_exponential()
            elif height >= level:
                smooths.log_sd[block] = value
                break
            else:
                low, high = (value, high) if value < here else (low, value)
            value = low + (high - low) * rng.random()
        for j in range(first, last):
            precision[j] = math.exp(-2 * smooths.log_sd[block])
