"""Whether neighbouring residuals are alike only because the rows were sorted."""

import numpy as np
import pandas as pd

from sph_stan import limits
from sph_stan.design.design import Design
from sph_stan.posterior.record import Posterior

_SHUFFLES, _ENOUGH_ROWS = 20, 20_000
_TREND_DEGREE = 3


def predictor_trend(design: Design, rows: np.ndarray) -> np.ndarray:
    """Return the columns of a smooth curve in a predictor that `rows` are sorted by, if any."""
    values = design.measured[rows]
    rises = np.diff(values, axis=0)
    in_order = ((rises >= 0).all(axis=0) | (rises <= 0).all(axis=0)) & rises.any(axis=0)
    if not in_order.any():
        return np.empty((rows.size, 0))
    ranks = pd.Series(values[:, in_order.argmax()]).rank().to_numpy()
    return np.polynomial.legendre.legvander(2 * ranks / rows.size - 1, _TREND_DEGREE)


def is_from_sorted_response(posterior: Posterior, rows: np.ndarray, follows: np.ndarray) -> bool:
    """Return whether a sort by the response, if only in blocks, makes the residuals so alike.

    Shuffled residuals that are sorted in the same way show what it would do. `follows` marks the
    `rows` that the next one follows.
    """
    if posterior.has_time_order:
        return False
    design, fitted = posterior.design, posterior.line.mean(posterior.design.rows)[rows]
    # Intervals are sorted by what they state, and not by the values that were drawn within them.
    y = (posterior.residuals.response if design.response_kind.can_be_replicated else design.y)[rows]
    rises = np.diff(y)
    side = 1.0 if np.sum(follows & (rises < 0)) <= np.sum(follows & (rises > 0)) else -1.0
    reversals = follows & (side * rises < 0)
    if reversals.sum() > limits.MOST_REVERSALS * follows.sum():
        return False
    blocks, ordered = np.append(0, np.cumsum(reversals | ~follows)), np.sort(y)
    scale = posterior.sigma / posterior.laws.root_weight[rows]

    def correlation(response: np.ndarray, order: np.ndarray) -> tuple[float, int]:
        # Rows that tie in the response are in the order of some further column.
        pairs = follows & (np.diff(response[order]) != 0)
        psi = posterior.laws.typical_family.score(((response - fitted) / scale)[order])
        first, second = psi[:-1][pairs], psi[1:][pairs]
        if pairs.sum() < 3 or not (np.ptp(first) and np.ptp(second)):
            return 0.0, 1
        return float(np.corrcoef(first, second)[0, 1]), int(pairs.sum())

    rng, by_chance = np.random.default_rng(0), []
    for _ in range(1 + min(_SHUFFLES, _ENOUGH_ROWS // rows.size)):
        shuffled = fitted + rng.permutation(y - fitted)
        if 2 * np.unique(y).size <= y.size:  # so that as many rows tie
            shuffled = ordered[np.argsort(np.argsort(shuffled))]
        by_chance.append(correlation(shuffled, np.lexsort((side * shuffled, blocks)))[0])
    seen, pairs = correlation(y, np.arange(rows.size))
    both = np.clip([seen, max(float(np.mean(by_chance)), 0.0)], -0.9999, 0.9999)
    return bool(
        both[0] - both[1] < limits.AUTOCORRELATION
        or -np.diff(np.arctanh(both))[0] < limits.BEYOND_CHANCE / pairs**0.5
    )
