"""Robust leverage: each row's distance from the bulk of the predictors.

Hat values let a cluster of far rows hide by inflating the covariance. Here the centre and shape
come from the most concentrated rows, as in the minimum covariance determinant estimator.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from sph_stan import limits
from sph_stan.design.categories import Category
from sph_stan.problem.standardise import MAD_TO_SD
from sph_stan.support.memory import blocks
from sph_stan.support.runtime import single_threaded_blas

_MOST_ROWS = 5000  # enough to find the bulk
_ROWS_FOR_A_MEDIAN, _MOST_FACTORS = 500, 20


@dataclass(frozen=True)
class Leverage:
    """Each row's robust distance in the predictors, and the limit beyond which it is high."""

    distance: np.ndarray  # (n,), about 1 for a typical row
    limit: float  # the distance that normal predictors seldom exceed

    @property
    def high(self) -> np.ndarray:
        return self.distance > self.limit


def _squared_distances(x: np.ndarray, bulk: np.ndarray) -> tuple[np.ndarray, float]:
    """Return squared Mahalanobis distances from the mean and covariance of `bulk`.

    Also return half the log determinant of that covariance.
    """
    centre = bulk.mean(axis=0)
    centred = bulk - centre
    shape = centred.T @ centred / (len(bulk) - 1)
    shape.flat[:: len(shape) + 1] += 1e-9 * shape.diagonal() + 1e-3
    factor = np.linalg.cholesky(shape)
    inverse, squares = np.linalg.inv(factor).T, np.empty(len(x))
    for block in blocks(*x.shape):
        whitened = (x[block] - centre) @ inverse
        squares[block] = np.einsum("ij,ij->i", whitened, whitened)
    return squares, float(np.log(factor.diagonal()).sum())


def _bulk(x: np.ndarray, beyond: float) -> np.ndarray:
    """Return the rows near the most concentrated ones, starting from those nearest the medians."""
    n, p = x.shape
    size = max(int(limits.BULK_SHARE * n), (n + p + 1) // 2)
    best, volume = np.sum(x**2, axis=1), np.inf
    for _ in range(10):
        before = volume
        best, volume = _squared_distances(x, x[np.argpartition(best, size - 1)[:size]])
        if abs(volume - before) < 1e-12:
            break
    # The concentrated rows understate the spread, so take back all that are not far from them.
    for _ in range(2):
        near = best / np.median(best) < special.chdtri(p, beyond) / special.chdtri(p, 0.5)
        best = _squared_distances(x, x[near])[0]
    return x[near]


def within_levels(x: np.ndarray, factors: list[Category]) -> np.ndarray:
    """Take each level's median off `x`, since a level that lies apart has its own coefficient."""
    for factor in factors[:_MOST_FACTORS] if x.size else ():
        chance = _ROWS_FOR_A_MEDIAN / factor.counts[factor.codes]
        some = np.random.default_rng(0).random(len(x)) < chance
        medians = pd.DataFrame(x[some]).groupby(factor.codes[some]).median()
        x = x - medians.reindex(range(factor.counts.size)).to_numpy()[factor.codes]
    return x


def robustly_standardised(x: np.ndarray) -> np.ndarray:
    """Return the columns in robust sds from their medians.

    Dummies, and columns whose median deviation is 0, are left out.
    """
    many = len(x) > 20 * _MOST_ROWS
    some = np.random.default_rng(0).integers(len(x), size=10 * _MOST_ROWS) if many else slice(None)
    x = x - np.median(x[some], axis=0)
    spread = MAD_TO_SD * np.median(np.abs(x[some]), axis=0)
    # Dummies have no bulk to be far from.
    two_valued = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
    measured = (spread > 0) & ~two_valued
    return np.clip(x[:, measured] / spread[measured], -1e100, 1e100)


def leverage(x: np.ndarray) -> Leverage:
    """Return each row's robust distance from the bulk of the predictors."""
    return _leverage(
        robustly_standardised(x), limits.LEVERAGE_ROWS_A_COLUMN, limits.HIGH_LEVERAGE_CHANCE
    )


def far_rows(x: np.ndarray, by_one_cell: bool = True) -> tuple[np.ndarray, float]:
    """Mark the rows that a first fit should do without, as they are far out in the predictors.

    Also return the furthest row's distance over its limit. With `by_one_cell`, a single extreme
    cell is enough to make its row far.
    """
    x = robustly_standardised(x)
    n, p = x.shape
    if p == 0:
        return np.zeros(n, dtype=bool), 0.0
    if not by_one_cell:
        x = np.where(np.abs(x) > limits.FAR_CELL, limits.OUTLYING * np.sign(x), x)
    found = _leverage(x, limits.FAR_ROWS_A_COLUMN, limits.FAR_CHANCE)
    # Among many columns, one wrong cell hardly changes a row's distance.
    remoteness = np.maximum(np.abs(x).max(axis=1) / limits.FAR_CELL, found.distance / found.limit)
    far = remoteness > 1
    most = int(np.clip(limits.MOST_FAR * (n - p), limits.MOST_FAR_IF_WIDE * n, None))
    if np.count_nonzero(far) > most:
        far[np.argsort(remoteness, kind="stable")[: n - most]] = False
    return far, float(remoteness.max())


def _leverage(x: np.ndarray, rows_per_column: int, beyond: float) -> Leverage:
    """Return the distances of standardised rows, and the limit passed with the chance `beyond`.

    With fewer than `rows_per_column` rows for each column, correlations are ignored.
    """
    n, p = x.shape
    if p == 0:
        return Leverage(np.zeros(n), 1.0)
    if n < rows_per_column * p:
        squares = np.sum(x**2, axis=1)
    else:
        sample = x[np.random.default_rng(0).permutation(n)[:_MOST_ROWS]] if n > _MOST_ROWS else x
        with single_threaded_blas():
            squares = _squared_distances(x, _bulk(sample, beyond))[0]
    distance = np.sqrt(squares / max(np.median(squares), 1e-12))
    # The F distribution allows for a covariance that is itself estimated.
    limit = special.fdtri(p, max(n - p, n // 2), 1 - beyond) * p / special.chdtri(p, 0.5)
    return Leverage(distance, float(np.sqrt(limit)))
