"""Which of a factor's levels are outlying, given their effects (term, level)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.likelihoods.contaminated import draw_share
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.steps.levels.covariance import LevelPriors, log_sd_prior, precision_of
from sph_stan.problem.factors import LEVEL_SHARE_PRIOR, OUTLYING_LEVEL_FREEDOM

_FEW_LEVELS, _LEAPS, _LEAP_SD = 50, 2, 1.2


class OutlierLaw(NamedTuple):
    """The scales of an outlying level's effects, and the levels that are known to be outlying."""

    width: np.ndarray  # by term
    certain: np.ndarray  # by level, whether it is known to be outlying


@kernel
def _weigh(
    spread: np.ndarray, effects: np.ndarray, law: OutlierLaw, outlier: np.ndarray, odds: np.ndarray
) -> float:
    """Fill in each level's log odds of being outlying, given its log density as an outlying one.

    Return the log density of all the levels.
    """
    d, levels = effects.shape
    precision, total = np.empty((d, d)), 0.0
    at_zero = precision_of(spread, precision) / 2
    for j in range(levels):
        ordinary = -math.inf if law.certain[j] else at_zero
        for t in range(d):
            for s in range(d):
                ordinary -= effects[t, j] * precision[t, s] * effects[s, j] / 2
        odds[j] = outlier[j] - ordinary
        total += max(outlier[j], ordinary) + math.log1p(math.exp(-abs(odds[j])))
    return total


@kernel
def draw_outlying_levels(
    rng: Generator,
    spread: np.ndarray,
    effects: np.ndarray,
    priors: LevelPriors,
    law: OutlierLaw,
    share: float,
) -> float:
    """Draw which levels are outlying and their precisions, and return a new share of them.

    Among few levels, "one is outlying" and "the sd is large" are two modes. So each sd is first
    offered large Metropolis steps, with the levels' indicators summed out.
    """
    d, levels = effects.shape
    squares, outlier, odds = np.empty(levels), np.empty(levels), np.empty(levels)
    shape = (OUTLYING_LEVEL_FREEDOM + d) / 2
    at_zero = math.lgamma(shape) - math.lgamma(OUTLYING_LEVEL_FREEDOM / 2)
    at_zero += math.log(share / (1 - share)) + d / 2 * math.log(2 / OUTLYING_LEVEL_FREEDOM)
    for t in range(d):
        at_zero -= math.log(law.width[t])
    for j in range(levels):
        squares[j] = OUTLYING_LEVEL_FREEDOM
        for t in range(d):
            squares[j] += square(effects[t, j] / law.width[t])
        outlier[j] = at_zero - shape * math.log(squares[j] / OUTLYING_LEVEL_FREEDOM)
    for leap in range(_LEAPS * d if levels <= _FEW_LEVELS else 0):
        t = leap % d
        here = spread[t, t]
        before = _weigh(spread, effects, law, outlier, odds) + log_sd_prior(here)
        spread[t, t] += _LEAP_SD * rng.standard_normal()
        after = _weigh(spread, effects, law, outlier, odds) + log_sd_prior(spread[t, t])
        if not after > before - rng.standard_exponential():
            spread[t, t] = here
    _weigh(spread, effects, law, outlier, odds)
    count = np.int64(0)  # for a literal 0, numba would compile the callee a second time
    for j in range(levels):
        priors.ordinary[j], tightness = 1.0, 0.0
        if rng.random() * (1 + math.exp(-odds[j])) < 1:
            priors.ordinary[j], tightness = 0.0, 2 * rng.standard_gamma(shape) / squares[j]
            count += 1
        for t in range(d):
            priors.outlier[t, j] = tightness / square(law.width[t])
    return draw_share(rng, LEVEL_SHARE_PRIOR, count, levels)
