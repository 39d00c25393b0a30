"""A first fit that follows the majority of the rows, wherever the others lie.

The median regression of `line.py` can be carried off by a cluster of bad rows, and the
S-estimate fails when half the rows are bad. Both are made, and the better one is kept.
"""

from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.initial.line import FirstFit, dense_first_fit, refine
from sph_stan.initial.s_estimate import s_estimate
from sph_stan.numerics import basis
from sph_stan.problem.s_scale import s_scale
from sph_stan.problem.scale import SMALLEST_SCALE
from sph_stan.problem.size import enough_rows, is_wide
from sph_stan.problem.standardise import Problem
from sph_stan.problem.whitening import whiten


def _subsample(problem: Problem) -> Problem:
    """Keep enough rows to find the majority, and in a series their predecessors too."""
    return problem.only(problem.dependence.with_pasts(enough_rows(problem.z)))


def _refined(
    q: np.ndarray, y: np.ndarray, coef: np.ndarray, scale: float
) -> tuple[np.ndarray, float]:
    """Refine an S-estimate by least squares on its inliers. Return the coefficients and scale."""
    flat, r = np.zeros(coef.size), y - q @ coef
    # Outliers inflate an S scale, and from there refining could take them back in.
    kept = np.abs(r) < limits.S_INLIER * scale
    scale = np.sqrt(r[kept] @ r[kept] / max(np.count_nonzero(kept) - coef.size, 1))
    return refine(q, y, coef, max(scale, SMALLEST_SCALE), flat, flat > 0)


def high_breakdown_first_fit(problem: Problem) -> FirstFit:
    """Return the dense first fit, or the refined S-estimate if its scale is clearly smaller."""
    problem = _subsample(problem).without_repeats()
    first_fit = dense_first_fit(problem)
    z = whiten(problem, problem.z, first_fit.partial)
    y = whiten(problem, problem.y, first_fit.partial)
    if first_fit.exact_rows or is_wide(*z.shape):
        return first_fit
    to_terms = basis.whitening(z)
    q, fitted = z @ to_terms, z @ first_fit.coef
    n, k = q.shape
    if not k:
        return first_fit
    coef, sigma = _refined(q, y, *s_estimate(q, y, fitted @ q))
    of_median, of_search = s_scale(y - np.array([fitted, q @ coef]), k)
    # A search among many fits lowers the scale by chance, the more so with few rows a term.
    if of_search >= of_median * (1 - k / n):
        return first_fit
    return replace(first_fit, coef=to_terms @ coef, sigma=max(sigma, SMALLEST_SCALE))
