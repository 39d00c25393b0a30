"""Each level's probability of being outlying, from the draws of its effects."""

import numpy as np
from scipy import special

from sph_stan.model.spec import LevelDraws
from sph_stan.problem.factors import LEVEL_SHARE_PRIOR, OUTLYING_LEVEL_FREEDOM
from sph_stan.support.memory import blocks

_ENOUGH_DRAWS = 1000
_IMPLIED_WIDTH = 3.0  # of an outlying level, in the ordinary sds


def enough_draws(draws: LevelDraws) -> slice:
    """Return a slice that thins the draws to as many as an average needs."""
    return slice(None, None, max(len(draws.root) // _ENOUGH_DRAWS, 1))


def outlier_probability(
    draws: LevelDraws, share: np.ndarray, outlier_root: np.ndarray
) -> np.ndarray:
    """Return each level's probability of being outlying, averaged over the draws.

    `share` and `outlier_root`, the root of an outlying level's scale matrix, are by draw.
    """
    some = enough_draws(draws)
    effects, roots = draws.effects[some], np.array([draws.root[some], outlier_root[some]])
    size, d, count = effects.shape
    if d == 1:  # LAPACK would take a call for each draw
        inverses, (ordinary_volume, outlier_volume) = 1 / roots, np.log(np.abs(roots[..., 0, 0]))
    else:
        inverses = np.linalg.inv(roots)
        (ordinary_volume, outlier_volume) = np.linalg.slogdet(roots)[1]
    shape = (OUTLYING_LEVEL_FREEDOM + d) / 2
    at_zero = special.logit(share[some]) + ordinary_volume - outlier_volume
    at_zero += special.gammaln(shape) - special.gammaln(OUTLYING_LEVEL_FREEDOM / 2)
    at_zero += d / 2 * np.log(2 / OUTLYING_LEVEL_FREEDOM)
    probability = np.empty(count)
    for block in blocks(count, 6 * size * d):
        ordinary, outlier = np.sum((inverses @ effects[..., block]) ** 2, axis=2)
        log_odds = (
            at_zero[:, None] + ordinary / 2 - shape * np.log1p(outlier / OUTLYING_LEVEL_FREEDOM)
        )
        probability[block] = special.expit(log_odds).mean(axis=0)
    return probability


def implied_probability(draws: LevelDraws) -> np.ndarray:
    """Return each level's probability of being outlying, even if the model allows for none.

    Such a model is given the share of outlying levels that finding none implies.
    """
    implied = LEVEL_SHARE_PRIOR[0] / (sum(LEVEL_SHARE_PRIOR) + draws.effects.shape[2])
    share = np.full(len(draws.root), implied) if draws.share is None else draws.share
    return outlier_probability(draws, share, _IMPLIED_WIDTH * draws.root)
