"""The covariance of a factor's levels, with their effects integrated out.

Effects are (term, level). With G_j and u_j the information and score of level j's rows, and P_j its
prior precision, integrating its effects b_j out leaves

    (log|P_j| - log|G_j + P_j| - b_j' P_j b_j + g_j' (G_j + P_j)^-1 g_j) / 2,    g_j = u_j - P_j b_j

So an sd moves freely whether the data fix the effects or not, and does not stick near 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel, row_kernel
from sph_stan.engines.gibbs.numerics import elementary
from sph_stan.engines.gibbs.numerics.linear_algebra import dot
from sph_stan.problem.factors import SD_FREEDOM

_FARTHEST_LOG_SD, _FARTHEST_ATANH = 40.0, 8.0


class LevelPriors(NamedTuple):
    """The prior precision P_j of each level's effects.

    It is `ordinary[j]` times the inverse of the covariance, plus the diagonal `outlier[:, j]`.
    """

    ordinary: np.ndarray  # (level,) 1 or 0
    outlier: np.ndarray  # (term, level), 0 for an ordinary level


@kernel
def log_sd_prior(log_sd: float) -> float:
    """Return the log density of log sd, where the sd is half-t."""
    if abs(log_sd) > _FARTHEST_LOG_SD:
        return -math.inf
    return log_sd - (SD_FREEDOM + 1) / 2 * math.log1p(math.exp(2 * log_sd) / SD_FREEDOM)


@kernel
def precision_of(spread: np.ndarray, precision: np.ndarray) -> float:
    """Fill in the inverse of `covariance_root`'s covariance, and return its log determinant."""
    d = len(precision)
    if d == 1:
        precision[0, 0] = math.exp(-2 * spread[0, 0])
        return -2 * spread[0, 0]
    inverse, total = np.zeros((d, d)), 0.0
    for t in range(d):
        left = math.exp(spread[t, t])
        inverse[t, t] = 1.0
        for s in range(t):
            partial = math.tanh(spread[t, s])
            for c in range(s + 1):
                inverse[t, c] -= left * partial * inverse[s, c]
            left *= math.sqrt(1 - partial * partial)
        for s in range(t + 1):
            inverse[t, s] /= left
        total -= 2 * math.log(left)
    for t in range(d):
        for s in range(d):
            entry = 0.0
            for c in range(d):
                entry += inverse[c, t] * inverse[c, s]
            precision[t, s] = entry
    return total


@row_kernel
def eliminate(
    sums: np.ndarray,
    factor: float,
    precision: np.ndarray,
    priors: LevelPriors,
    effects: np.ndarray,
    work: np.ndarray,
) -> float:
    """Factorise every level at once, and return the module's formula without log|P_j|.

    `sums` is (term, [G, u, any more columns C], level), over `factor`. `work` gets
    [L, L^-1 g, L^-1 C] for as many columns as it has, where L L' = G + P and the diagonal of L is
    held as its reciprocal.
    """
    d, width, levels = work.shape
    total, ordinary = 0.0, priors.ordinary
    for t in range(d):
        for c in range(width):
            for j in range(levels):
                work[t, c, j] = factor * sums[t, c, j]
        for s in range(d):
            own, score, entry = work[t, s], work[t, d], precision[t, s]
            outlier, diagonal = priors.outlier[t], 1.0 * (s == t)
            for j in range(levels):
                prior = ordinary[j] * entry + outlier[j] * diagonal
                own[j] += prior
                score[j] -= prior * effects[s, j]
                total -= prior * effects[s, j] * effects[t, j]
        for c in range(width):
            row, other = work[t, c], min(c, t)
            if t < c < d:
                continue
            for s in range(other):
                first, second = work[t, s], work[c, s] if c < d else work[s, c]
                for j in range(levels):
                    row[j] -= first[j] * second[j]
            if c == t:
                for j in range(levels):
                    total -= elementary.log(row[j])
                    row[j] = 1 / math.sqrt(row[j]) if row[j] > 0 else math.nan
            else:
                pivot = work[other, other]
                for j in range(levels):
                    row[j] *= pivot[j]
        total += dot(work[t, d], work[t, d])
    return total / 2


@kernel
def slice_window(count: int) -> float:
    """Return the width of a slice's window for the log of a scale that so many values estimate."""
    return 24 / math.sqrt(count)


@kernel
def update_spread(
    rng: Generator,
    sums: np.ndarray,
    priors: LevelPriors,
    effects: np.ndarray,
    spread: np.ndarray,
    shapes: np.ndarray,
) -> None:
    """Slice-sample each log sd and partial correlation, by shrinking a wide window."""
    d, levels = effects.shape
    precision, work = np.empty((d, d)), np.empty((d, d + 1, levels))
    ordinary = dot(priors.ordinary, priors.ordinary)
    for t in range(d):
        for s in range(t + 1):
            if s < t and shapes[t, s] == 0:
                continue
            here = value = spread[t, s]
            window = 1.0 + slice_window(levels)
            low = here - window * rng.random()
            high, level = low + window, 0.0
            for attempt in range(100):
                spread[t, s] = value
                height = ordinary / 2 * precision_of(spread, precision)
                height += eliminate(sums, 1.0, precision, priors, effects, work)
                if s == t:
                    height += log_sd_prior(value)
                else:
                    height -= 2 * shapes[t, s] * math.log(math.cosh(value))
                inside = s == t or abs(value) < _FARTHEST_ATANH
                if attempt == 0:
                    level = height - rng.standard_exponential()
                elif inside and height >= level:
                    break
                else:
                    low, high = (value, high) if value < here else (low, value)
                spread[t, s], value = here, low + (high - low) * rng.random()
