"""A robust first fit. It supplies the automatic scale and sizes the default priors.

It uses no random numbers and ignores the prior, so every seed and engine samples one posterior.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from sph_stan import limits
from sph_stan.design.design import Design
from sph_stan.numerics import basis
from sph_stan.numerics.columns import row_forms
from sph_stan.numerics.convex import fit_pseudo_huber, solve, weighted_gram
from sph_stan.problem.scale import (
    SMALLEST_SCALE,
    inlier_weight,
    rescale,
    residual_scale,
    starting_scale,
)
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Problem, Units
from sph_stan.problem.whitening import whiten

_FLAT = 1e-30


@dataclass(frozen=True)
class FirstFit:
    """The coefficients, scale and autoregression of a first fit, in standardised units."""

    coef: np.ndarray  # (k,)
    sigma: float
    partial: np.ndarray  # (ar,) partial autocorrelations of the errors
    exact_rows: int = 0  # rows fitted exactly, when there are too many for chance
    starts: tuple[np.ndarray, ...] = ()  # sparse coefficient vectors from which chains can start
    overruled: bool = False  # whether a wide search found many small terms that fit far better
    # For a ridge: what leaving each of its rows out would add to that row's residual.
    optimism: np.ndarray | None = None
    smooth_sds: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each smooth's bends


def fit_partial(problem: Problem, residuals: np.ndarray, corner: float) -> np.ndarray:
    return problem.dependence.fit_partial(residuals, problem.rows, problem.root_weight, corner)


def dense_first_fit(problem: Problem) -> FirstFit:
    """Fit every column robustly, by a median regression and then least squares on its inliers.

    With too few rows for that, the slopes are shrunk instead.
    """
    problem = problem.without_repeats()
    if not problem.intercept:
        level = np.flatnonzero((np.ptp(problem.z, axis=0) == 0) & (problem.z[0] != 0))
        if level.size:
            return _with_column_as_intercept(problem, level[0])
    axes = basis.principal_axes(problem.x)
    z = basis.rotate(problem.x, axes, intercept=problem.intercept)
    identified = basis.column_rms(z) > basis.RANK_TOLERANCE
    if not identified.all():
        z, axes = z[:, identified], axes[:, identified[int(problem.intercept) :]]
    m, k = problem.rows.size, z.shape[1]
    wide = is_wide(m, k)
    # A wide fit would interpolate, so its slopes are shrunk as if each explained an equal share.
    shrunk = np.arange(k) >= problem.intercept if wide else np.zeros(k, dtype=bool)
    penalty = np.where(shrunk, problem.x.shape[1], _FLAT)

    partial = np.zeros(problem.ar)
    coef = np.zeros(k)
    for _ in range(problem.dependence.rounds):
        zw, yw = whiten(problem, z, partial), whiten(problem, problem.y, partial)
        corner = residual_scale(yw - zw @ coef)
        coef = fit_pseudo_huber(zw, yw, corner, penalty, coef)
        partial = fit_partial(problem, problem.y - z @ coef, corner)
    zw, yw = whiten(problem, z, partial), whiten(problem, problem.y, partial)
    if wide:
        # Even a shrunk median regression passes through most rows, which would pass for ties.
        coef, size = np.zeros(k), np.abs(yw)
        penalty = np.where(shrunk, penalty / max(starting_scale(size), 1.0) ** 2, _FLAT)
    else:
        coef, size = _median_regression(zw, yw, coef)

    coef, sigma, exact = _settle(zw, yw, coef, size, penalty, shrunk)
    first = int(problem.intercept)
    coef = np.concatenate([coef[:first], axes @ coef[first:]])
    return FirstFit(coef, sigma, partial, exact)


def scale_of_every_column(design: Design, problem: Problem, units: Units) -> float:
    """Return the scale that `dense_first_fit` would find with the wide factors as columns."""
    z = design.x.as_sparse(intercept=design.intercept)[0]
    largest, flat = abs(z).max(axis=0).toarray().ravel(), np.zeros(z.shape[1])
    z = (sparse.diags_array(problem.root_weight) @ z @ sparse.diags_array(1 / largest)).tocsr()
    y = (design.net_response - units.y_centre) / units.y_spread * problem.root_weight
    return _settle(z, y, *_median_regression(z, y, flat), flat + _FLAT, flat > 0)[1]


def _settle(
    z: np.ndarray,
    y: np.ndarray,
    coef: np.ndarray,
    size: np.ndarray,
    penalty: np.ndarray,
    shrunk: np.ndarray,
) -> tuple[np.ndarray, float, int]:
    """Refine a fit, and return its coefficients, scale and number of exactly fitted rows.

    `size` holds the absolute residuals of the fit that is given.
    """
    # Exact residuals beyond the k of any median regression mean ties or a perfect fit, on which
    # an estimate that follows the best-fitting rows would collapse to zero.
    loose = size[size > SMALLEST_SCALE]
    exact = y.size - loose.size
    if loose.size == 0 or starting_scale(size) < SMALLEST_SCALE:
        share = loose.size / size.size
        sigma = min(share * residual_scale(loose), 1.0) if loose.size else 0.0
    else:
        coef, sigma = refine(z, y, coef, starting_scale(size), penalty, shrunk)
        exact = 0
    return coef, max(sigma, SMALLEST_SCALE), exact


def _with_column_as_intercept(problem: Problem, column: int) -> FirstFit:
    """Make the dense first fit, treating a constant column as the intercept.

    Shrinking a constant column with the slopes would turn the response's level into noise.
    """
    x = np.delete(problem.z, column, axis=1)
    x_centre, y_centre = x.mean(axis=0), np.median(problem.y)
    z = np.column_stack([np.ones(len(x)), x - x_centre])
    first_fit = dense_first_fit(replace(problem, z=z, y=problem.y - y_centre, intercept=True))
    level = (first_fit.coef[0] + y_centre - x_centre @ first_fit.coef[1:]) / problem.z[0, column]
    return replace(first_fit, coef=np.insert(first_fit.coef[1:], column, level))


def thresholded(problem: Problem, first_fit: FirstFit, forced: np.ndarray) -> FirstFit:
    """Turn a dense fit into sparse starts of several sizes, by dropping its weak terms.

    This serves a sparse prior with rows to spare. The scale stays that of the dense fit.
    """
    z = whiten(problem, problem.z, first_fit.partial)
    information = z.T @ z / first_fit.sigma**2
    # The slight ridge makes dependent columns uncertain, where they would be undefined.
    inverse = solve(information + np.diag(1e-10 * np.diag(information) + 1e-6), np.eye(forced.size))
    evidence = np.abs(first_fit.coef) / np.sqrt(np.diag(inverse))
    starts = tuple(np.where(forced | (evidence > cut), first_fit.coef, 0.0) for cut in (3, 1, 4, 2))
    return replace(first_fit, coef=starts[0], starts=starts)


def _median_regression(
    z: np.ndarray, y: np.ndarray, coef: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients of a median regression, and its absolute residuals.

    The k rows that it must pass through are left out of those. The corner of the loss is sharpened
    only until it is small beside the others.
    """
    corner, sharpest, k = 0.01, SMALLEST_SCALE / 100, coef.size
    while True:
        coef = fit_pseudo_huber(z, y, corner, np.full(k, _FLAT), coef, tolerance=1)
        size = np.partition(np.abs(y - z @ coef), k)[k:]
        scale = starting_scale(size)
        if not scale <= 10 * corner or corner == sharpest:
            return coef, size
        corner = max(scale / 30, sharpest)


def refine(
    z: np.ndarray,
    y: np.ndarray,
    coef: np.ndarray,
    sigma: float,
    penalty: np.ndarray,
    shrunk: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Alternate least squares on the inliers with the scale of their studentised residuals.

    Raw residuals are too small when k is near n. With g = z' (Z'WZ)^-1 z, a row of weight w has a
    residual of variance sigma^2 (1 + g - 2 w g): 1 - g for an inlier and 1 + g for an outlier.
    """
    weight = inlier_weight(np.abs(y - z @ coef) / sigma)
    for _ in range(40):
        ridge = np.diag(np.where(shrunk, penalty * sigma**2, _FLAT))
        # A trace of weight on every row keeps the system solvable when a whole group is far out.
        inverse = solve(weighted_gram(z, weight + 1e-12) + ridge, np.eye(coef.size))
        coef = coef + inverse @ ((weight * (y - z @ coef)) @ z - ridge @ coef)
        g = row_forms(z, inverse)
        variance = 1 + g - 2 * weight * g
        size = np.abs(y - z @ coef) / np.sqrt(np.maximum(variance, 1e-12))
        free = variance > 1e-6
        before, sigma = sigma, rescale(size[free], sigma) if free.any() else sigma
        fitted_terms = float(weight @ g)
        if shrunk.any():
            sigma = max(sigma, limits.SMALLEST_WIDE_SCALE)
            # MacKay's update of the slopes' precision.
            used = max(fitted_terms - np.count_nonzero(~shrunk), 1e-6)
            penalty = np.where(shrunk, used / max(coef[shrunk] @ coef[shrunk], 1e-12), _FLAT)
        weight = np.where(free, inlier_weight(size / sigma), 1.0)
        if abs(sigma / before - 1) < 1e-3:
            break
    # The scale is then treated as known, so it takes on the variance of a t distribution.
    freedom = max(weight.sum() - fitted_terms, 4.0)
    return coef, sigma * (freedom / (freedom - 2)) ** 0.5
