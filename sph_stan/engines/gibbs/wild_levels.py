"""Which of a factor's levels are wild, given their effects (term, level)."""

import math

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.families.contaminated import draw_share
from sph_stan.engines.gibbs.jit import kernel
from sph_stan.engines.gibbs.level_spread import log_sd_prior, precision_of
from sph_stan.start.factors import LEVEL_SHARE_PRIOR, WILD_LEVEL_FREEDOM, WILD_LEVEL_WIDTH

_ROOM = WILD_LEVEL_FREEDOM * WILD_LEVEL_WIDTH**2
_FEW_LEVELS, _LEAPS, _LEAP_SD = 50, 2, 1.2


@kernel
def _weigh(
    spread: np.ndarray, effects: np.ndarray, share: float, squares: np.ndarray, odds: np.ndarray
) -> float:
    """Fill in each level's squared distance and log odds of being wild. Gives their log density."""
    d, levels = effects.shape
    precision, shape = np.empty((d, d)), (WILD_LEVEL_FREEDOM + d) / 2
    total = levels / 2 * precision_of(spread, precision)
    at_zero = math.lgamma(shape) - math.lgamma(WILD_LEVEL_FREEDOM / 2) + d / 2 * math.log(2 / _ROOM)
    at_zero += math.log(share / (1 - share))
    for j in range(levels):
        square = 0.0
        for t in range(d):
            for s in range(d):
                square += effects[t, j] * precision[t, s] * effects[s, j]
        wild = at_zero - shape * math.log1p(square / _ROOM)
        squares[j], odds[j] = square, wild + square / 2
        total += max(wild, -square / 2) + math.log1p(math.exp(-abs(odds[j])))
    return total


@kernel
def draw_wild_levels(
    rng: Generator, spread: np.ndarray, effects: np.ndarray, tightness: np.ndarray, share: float
) -> float:
    """Each level's part and then its tightness. Gives a new share of wild levels.

    Among few levels, "one is wild" and "the sd is large" are two modes. So each sd is first offered
    leaps with the parts summed out.
    """
    d, levels = effects.shape
    squares, odds = np.empty(levels), np.empty(levels)
    for leap in range(_LEAPS * d if levels <= _FEW_LEVELS else 0):
        t = leap % d
        here = spread[t, t]
        before = _weigh(spread, effects, share, squares, odds) + log_sd_prior(here)
        spread[t, t] += _LEAP_SD * rng.standard_normal()
        after = _weigh(spread, effects, share, squares, odds) + log_sd_prior(spread[t, t])
        if not after > before - rng.standard_exponential():
            spread[t, t] = here
    _weigh(spread, effects, share, squares, odds)
    wild = 0
    for j in range(levels):
        tightness[j] = 1.0
        if rng.random() * (1 + math.exp(-odds[j])) < 1:
            tightness[j] = (
                2 * rng.standard_gamma((WILD_LEVEL_FREEDOM + d) / 2) / (_ROOM + squares[j])
            )
            wild += 1
    return draw_share(rng, np.array(LEVEL_SHARE_PRIOR), wild, levels)
