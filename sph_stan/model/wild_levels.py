"""Each level's probability of being wild, from the draws of its effects."""

import numpy as np
from scipy import special

from sph_stan.model.spec import LevelDraws
from sph_stan.start.factors import WILD_LEVEL_FREEDOM
from sph_stan.support.memory import blocks

_ENOUGH_DRAWS = 1000


def enough_draws(draws: LevelDraws) -> slice:
    return slice(None, None, max(len(draws.root) // _ENOUGH_DRAWS, 1))


def wild_probability(draws: LevelDraws, share: np.ndarray, wild_root: np.ndarray) -> np.ndarray:
    """`share` and `wild_root`, the root of a wild level's scale matrix, are by draw."""
    some = enough_draws(draws)
    effects, roots = draws.effects[some], np.array([draws.root[some], wild_root[some]])
    size, d, count = effects.shape
    inverses, (ordinary_volume, wild_volume) = np.linalg.inv(roots), np.linalg.slogdet(roots)[1]
    shape = (WILD_LEVEL_FREEDOM + d) / 2
    at_zero = special.logit(share[some]) + ordinary_volume - wild_volume
    at_zero += special.gammaln(shape) - special.gammaln(WILD_LEVEL_FREEDOM / 2)
    at_zero += d / 2 * np.log(2 / WILD_LEVEL_FREEDOM)
    probability = np.empty(count)
    for block in blocks(count, 6 * size * d):
        ordinary, wild = np.sum((inverses @ effects[..., block]) ** 2, axis=2)
        log_odds = at_zero[:, None] + ordinary / 2 - shape * np.log1p(wild / WILD_LEVEL_FREEDOM)
        probability[block] = special.expit(log_odds).mean(axis=0)
    return probability
