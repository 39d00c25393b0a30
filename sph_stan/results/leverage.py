"""Robust leverage: each row's distance from the bulk of the predictors.

Hat values let a cluster of far rows hide by inflating the covariance. Here the centre and shape
come from the most concentrated rows, as in the minimum covariance determinant estimator.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from sph_stan.engines.runtime import single_threaded_blas
from sph_stan.errors import listing
from sph_stan.model.convex import fit_pseudo_huber, solve
from sph_stan.model.pilot import dense_pilot
from sph_stan.model.standardise import MAD_TO_SD, Problem
from sph_stan.results.posterior import Posterior, blocks

_ROWS_PER_COLUMN = 5  # with fewer, no covariance can be estimated robustly
_MOST_ROWS = 5000  # enough to find the bulk
_FALSE_ALARMS = 0.001
_STEERS = 3.5  # standard errors


@dataclass(frozen=True)
class Leverage:
    distance: np.ndarray  # (n,), about 1 for a typical row
    high: np.ndarray  # (n,) bool


def _columns(posterior: Posterior) -> np.ndarray:
    """All predictors, or the selected ones when there are too many to measure together."""
    n, p = posterior.design.x.shape
    if posterior.inclusion is None or _ROWS_PER_COLUMN * p <= n:
        return np.arange(p)
    return np.flatnonzero(posterior.inclusion[int(posterior.design.intercept) :] > 0.5)


def _squared_distances(x: np.ndarray, bulk: np.ndarray) -> tuple[np.ndarray, float]:
    """From the mean and covariance of `bulk`, and the log determinant of that covariance."""
    shape = np.atleast_2d(np.cov(bulk, rowvar=False))
    factor = np.linalg.cholesky(shape + np.diag(1e-9 * np.diag(shape) + 1e-3))
    centre, squares = bulk.mean(axis=0), np.empty(len(x))
    for block in blocks(*x.shape):
        whitened = linalg.solve_triangular(factor, (x[block] - centre).T, lower=True)
        squares[block] = np.sum(whitened**2, axis=0)
    return squares, float(np.log(np.diag(factor)).sum())


def _bulk(x: np.ndarray) -> np.ndarray:
    """The rows near the most concentrated 60%, found from three deterministic starts."""
    n, p = x.shape
    size = max(int(0.6 * n), (n + p + 1) // 2)
    squashed = np.tanh(x)
    rotated = x @ np.linalg.eigh(squashed.T @ squashed)[1]
    deviation = np.abs(rotated - np.median(rotated, axis=0))
    along_axes = np.sum((deviation / (np.median(deviation, axis=0) + 0.03)) ** 2, axis=1)
    best, best_volume = along_axes, np.inf
    for squares in (np.sum(x**2, axis=1), along_axes, _squared_distances(x, x)[0]):
        for _ in range(10):
            squares, volume = _squared_distances(x, x[np.argsort(squares)[:size]])
        if volume < best_volume:
            best, best_volume = squares, volume
    # The concentrated rows understate the spread, so take back all that are not far from them.
    for _ in range(2):
        near = best / np.median(best) < special.chdtri(p, _FALSE_ALARMS) / special.chdtri(p, 0.5)
        best = _squared_distances(x, x[near])[0]
    return x[near]


def leverage(posterior: Posterior) -> Leverage:
    x = posterior.design.x[:, _columns(posterior)]
    n = len(x)
    x -= np.median(x, axis=0)
    spread = MAD_TO_SD * np.median(np.abs(x), axis=0)
    # Dummies have no bulk to be far from.
    two_valued = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
    measured = (spread > 0) & ~two_valued
    x = np.clip(x[:, measured] / spread[measured], -1e100, 1e100)
    p = x.shape[1]
    if p == 0:
        return Leverage(np.zeros(n), np.zeros(n, dtype=bool))
    if n < _ROWS_PER_COLUMN * p:
        squares = np.sum(x**2, axis=1)
    else:
        sample = x[np.random.default_rng(0).permutation(n)[:_MOST_ROWS]] if n > _MOST_ROWS else x
        with single_threaded_blas():
            squares = _squared_distances(x, _bulk(sample))[0]
    distance = np.sqrt(squares / max(np.median(squares), 1e-12))
    # The F distribution allows for a covariance that is itself estimated.
    limit = special.fdtri(p, max(n - p, n // 2), 1 - _FALSE_ALARMS) * p / special.chdtri(p, 0.5)
    return Leverage(distance, distance**2 > limit)


def leverage_note(posterior: Posterior, found: Leverage) -> str | None:
    """Whether the far rows move a coefficient by more than the other rows' uncertainty allows."""
    design, columns = posterior.design, _columns(posterior)
    near = ~found.high[posterior.rows]
    if near.all() or np.count_nonzero(near) < 2 * (columns.size + 2):
        return None
    x, y = design.x[:, columns], design.y - (0 if design.offset is None else design.offset)
    if design.intercept:
        x, y = x - np.median(x, axis=0), y - np.median(y)
    z, y = posterior.whiten(posterior.with_intercept(x)), posterior.whiten(y) / posterior.sigma
    size = np.sqrt(np.mean(z[near] ** 2, axis=0))
    z = z / np.where(size > 0, size, 1.0)
    count, flat = np.count_nonzero(near), np.full(z.shape[1], 1e-12)
    with single_threaded_blas():
        rest = dense_pilot(Problem(z[near], y[near], np.ones(count), np.arange(count), 0, False))
        corner = (
            1e6 if posterior.options.loss == "l2" else float(np.clip(posterior.alpha, 0.3, 1e6))
        )
        whole = fit_pseudo_huber(z, y, corner, flat, rest.coef)
        part = fit_pseudo_huber(z[near], y[near], corner, flat, rest.coef)
        variance = np.diag(solve(z[near].T @ z[near] + np.diag(flat), np.eye(flat.size)))
    shift = np.abs(whole - part) / (rest.sigma * np.sqrt(variance))
    if shift.max() < _STEERS:
        return None
    name = [*design.terms[: design.intercept], *(design.columns[j] for j in columns)][
        shift.argmax()
    ]
    labels = design.index[found.high][np.argsort(-found.distance[found.high])].tolist()
    return (
        f"Rows of high leverage steer this fit ({listing(labels)}): without them {name!r} moves by "
        f"{shift.max():.0f} standard errors. The loss resists outliers in the response, not in the "
        "predictors. See the leverage column of outliers()."
    )
