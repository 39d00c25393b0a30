"""A first fit that follows the majority of the rows, wherever the others lie.

The median regression of `pilot.py` can be carried off by a cluster of bad rows, and the
S-estimate fails when half the rows are bad. Both are made, and the better one is kept.
"""

from dataclasses import replace

import numpy as np

from sph_stan.numerics import basis
from sph_stan.start.pilot import Pilot, dense_pilot, is_wide, refine, whiten
from sph_stan.start.s_estimate import s_estimate, s_scale
from sph_stan.start.scale import SMALLEST_SCALE
from sph_stan.start.standardise import Problem

OUTLYING = 3.0  # scales
_ENOUGH_ROWS = 1500
_ROWS_PER_DIRECTION = 20
_KEPT = 2.5  # S scales


def enough_rows(z: np.ndarray, generosity: float = 1.0) -> np.ndarray:
    """Enough to find the bulk. Those of a rare level have high hat values, and are kept."""
    n, k = z.shape
    if n <= 2 * generosity * (_ENOUGH_ROWS + _ROWS_PER_DIRECTION * k):
        return np.ones(n, dtype=bool)
    chance = generosity * _ENOUGH_ROWS / n + _ROWS_PER_DIRECTION * basis.hat_values(z)
    return np.random.default_rng(0).random(n) < chance


def _subsample(problem: Problem) -> Problem:
    chosen = enough_rows(problem.z)
    if problem.serial:
        chosen[problem.serial.links.earlier[:, chosen]] = True
    return problem.only(chosen)


def _refined(
    q: np.ndarray, y: np.ndarray, coef: np.ndarray, scale: float
) -> tuple[np.ndarray, float]:
    flat, r = np.zeros(coef.size), y - q @ coef
    # Outliers inflate an S scale, and from there refining could take them back in.
    kept = np.abs(r) < _KEPT * scale
    scale = np.sqrt(r[kept] @ r[kept] / max(np.count_nonzero(kept) - coef.size, 1))
    return refine(q, y, coef, max(scale, SMALLEST_SCALE), flat, flat > 0)


def high_breakdown_pilot(problem: Problem) -> Pilot:
    problem = _subsample(problem).without_repeats()
    pilot = dense_pilot(problem)
    z, y = whiten(problem, problem.z, pilot.partial), whiten(problem, problem.y, pilot.partial)
    if pilot.exact_rows or is_wide(*z.shape):
        return pilot
    to_terms = basis.whitening(z)
    q, fitted = z @ to_terms, z @ pilot.coef
    n, k = q.shape
    if not k:
        return pilot
    coef, sigma = _refined(q, y, *s_estimate(q, y, fitted @ q))
    of_median, of_search = s_scale(y - np.array([fitted, q @ coef]), k)
    # A search among many fits lowers the scale by chance, the more so with few rows a term.
    if of_search >= of_median * (1 - k / n):
        return pilot
    return replace(pilot, coef=to_terms @ coef, sigma=max(sigma, SMALLEST_SCALE))
