"""A first fit that follows the majority of the rows, wherever the others lie.

The median regression of `pilot.py` can be carried off by a cluster of bad rows, and the
S-estimate fails when half the rows are bad. Both are made, and the better one is kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan.numerics import basis
from sph_stan.start.pilot import Pilot, dense_pilot, is_wide, refine, whiten
from sph_stan.start.s_estimate import s_estimates, s_scale
from sph_stan.start.scale import SMALLEST_SCALE
from sph_stan.start.standardise import Problem

OUTLYING = 3.0  # scales
_ENOUGH_ROWS = 1500
_ROWS_PER_DIRECTION = 20
_BROKEN = 100.0  # a scale this many times the response's spread comes from outliers
_KEPT = 2.5  # S scales
_CLEARLY_TIGHTER = 0.5
_RIVAL_SHARE = 0.25  # with fewer outliers than this, they cannot hold an equally good fit
_ABOUT_EQUAL = 0.1  # in log likelihood a row


@dataclass(frozen=True)
class _Candidate:
    coef: np.ndarray
    sigma: float
    size: np.ndarray  # absolute residuals, in scales

    @property
    def inliers(self) -> np.ndarray:
        return self.size < OUTLYING

    @property
    def support(self) -> float:
        """The log likelihood of a normal bulk among outliers that are flat on the log scale."""
        share = np.clip(self.inliers.mean(), 0.01, 0.99)
        bulk = share * np.exp(-(np.minimum(self.size, 30) ** 2) / 2) / np.sqrt(2 * np.pi)
        rest = (1 - share) / (10 * (OUTLYING + self.size))
        return float(np.sum(np.log((bulk + rest) / self.sigma)))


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


def _refined(q: np.ndarray, y: np.ndarray, coef: np.ndarray, scale: float) -> _Candidate:
    flat, r = np.zeros(coef.size), y - q @ coef
    # Outliers inflate an S scale, and from there refining could take them back in.
    kept = np.abs(r) < _KEPT * scale
    scale = np.sqrt(r[kept] @ r[kept] / max(np.count_nonzero(kept) - coef.size, 1))
    scale = max(scale, SMALLEST_SCALE)
    coef, sigma = refine(q, y, coef, scale, flat, flat > 0)
    return _Candidate(coef, sigma, np.abs(y - q @ coef) / sigma)


def _rests_on_ties(candidate: _Candidate, y: np.ndarray) -> bool:
    """A flat line through a repeated value has no spread, but describes nothing."""
    held = y[candidate.inliers]
    return held.size == 0 or np.unique(held, return_counts=True)[1].max() > 0.6 * held.size


def _better(first: _Candidate, second: _Candidate, terms: int) -> _Candidate:
    """The one with the smaller S scale, unless the other is far tighter than that can show."""
    scales = s_scale(np.array([c.size * c.sigma for c in (first, second)]), terms)
    # A search among many fits lowers the scale by chance, the more so with few rows a term.
    if scales[1] < scales[0] * (1 - terms / first.size.size):
        first, second = second, first
    tighter = second.sigma < _CLEARLY_TIGHTER * first.sigma
    return second if tighter and second.support > first.support + 2 * terms else first


def _rival(q: np.ndarray, y: np.ndarray, best: _Candidate) -> _Candidate | None:
    """Another fit, through the outliers of the best one, that explains the data as well."""
    out, k = ~best.inliers, q.shape[1]
    if out.mean() < _RIVAL_SHARE or np.count_nonzero(out) < 2 * k + 2:
        return None
    coef, scale = s_estimates(q[out], y[out], best.coef)
    other = _refined(q, y, coef[0], scale[0])
    distinct = np.mean(out[other.inliers]) > 0.5 and np.mean(~other.inliers[~out]) > 0.5
    good = other.support > best.support - _ABOUT_EQUAL * y.size - 2
    return other if distinct and good and not _rests_on_ties(other, y) else None


def high_breakdown_pilot(problem: Problem) -> Pilot:
    problem = _subsample(problem).without_repeats()
    pilot = dense_pilot(problem)
    z, y = whiten(problem, problem.z, pilot.partial), whiten(problem, problem.y, pilot.partial)
    if pilot.exact_rows or is_wide(*z.shape):
        return pilot
    to_terms = basis.whitening(z)
    q = z @ to_terms
    if not q.shape[1]:
        return pilot
    fitted = z @ pilot.coef
    median = _Candidate(fitted @ q, pilot.sigma, np.abs(y - fitted) / pilot.sigma)
    coef, scale = s_estimates(q, y, median.coef * (pilot.sigma < _BROKEN))
    searched = _refined(q, y, coef[0], scale[0])
    best = median
    if not _rests_on_ties(searched, y):
        best = searched if _rests_on_ties(median, y) else _better(median, searched, q.shape[1])
    if best is not median:
        pilot = replace(pilot, coef=to_terms @ best.coef, sigma=max(best.sigma, SMALLEST_SCALE))
    rival = _rival(q, y, best)
    return pilot if rival is None else replace(pilot, rival=to_terms @ rival.coef)
