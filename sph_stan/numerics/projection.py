"""Weighted least squares on very many sparse columns, such as the levels of a few factors.

One factor's levels share no row, so they are eliminated exactly. Conjugate gradients then solve for
the rest. Where few rows connect the factors, that takes far fewer passes than demeaning in turn.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sph_stan.errors import EngineError

_MOST_STEPS = 50_000
_RIDGE = 1e-13  # of a column's own information. It settles the directions that no row sees


def conjugate_gradients(
    times: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    target: np.ndarray,
    start: np.ndarray,
    enough: np.ndarray,
) -> np.ndarray:
    """Solve a positive system for each column of `target`, given the product with its matrix.

    A column is done when its residual's squares, each over the `diagonal`, sum to below `enough`.
    """
    x, scale = start.copy(), 1 / diagonal[:, None]
    residual = target - times(x)
    direction = scale * residual
    size = np.einsum("ij,ij->j", residual, direction)
    for _ in range(_MOST_STEPS):
        if not (going := size > enough).any():
            return x
        moved = times(direction)
        step = going * size / np.where(going, np.einsum("ij,ij->j", direction, moved), 1.0)
        x += step * direction
        residual -= step * moved
        before, size = size, np.einsum("ij,ij,ij->j", residual, residual, scale)
        direction = scale * residual + going * size / np.where(going, before, 1.0) * direction
    raise EngineError(
        f"The levels' effects did not settle in {_MOST_STEPS:,} steps, as too few rows connect the "
        "factors. Leave out one of them, or keep the part of the data that is well connected."
    )


class Indicators:
    """Sparse columns, of which those in `first` have no row in common."""

    def __init__(self, columns: sparse.csr_array, first: slice) -> None:
        self.columns, self.first, self.transposed = columns, first, columns.T.tocsr()
        self.others = np.delete(np.arange(columns.shape[1]), first)
        self.squares, self.rest = self.transposed.power(2), columns[:, self.others]


class Projection:
    """The normal equations of some indicators, under these weights of the rows."""

    def __init__(self, indicators: Indicators, weight: np.ndarray) -> None:
        self.indicators, first, own = indicators, indicators.first, indicators.transposed
        self.sums = sparse.csr_array(
            (own.data * weight[own.indices], own.indices, own.indptr), own.shape
        )
        self.information = indicators.squares @ weight  # of each column, were the others known
        self._inverse = 1 / np.where(self.information > 0, self.information, np.inf)
        products = self.sums @ indicators.rest
        self._cross, self._among = products[first], products[indicators.others]
        self._passed = (sparse.diags_array(self._inverse[first]) @ self._cross).T.tocsr()
        whole = self.information[indicators.others]
        self._ridge = np.where(whole > 0, _RIDGE * whole, 1.0)
        left = whole - self._cross.power(2).T @ self._inverse[first]
        self._diagonal = np.maximum(left, 0.0) + self._ridge

    def _times(self, x: np.ndarray) -> np.ndarray:
        return self._among @ x - self._passed @ (self._cross @ x) + self._ridge[:, None] * x

    def solve(self, sums: np.ndarray, start: np.ndarray | None, tolerance: float) -> np.ndarray:
        """Return the coefficients (column, any) that have these weighted sums by column."""
        first, others = self.indicators.first, self.indicators.others
        found = np.zeros(sums.shape) if start is None else start.copy()
        target = sums[others] - self._passed @ sums[first]
        enough = tolerance**2 * (self._inverse @ sums**2)
        found[others] = conjugate_gradients(
            self._times, self._diagonal, target, found[others], enough
        )
        found[first] = self._inverse[first, None] * (sums[first] - self._cross @ found[others])
        return found

    def fit(
        self, values: np.ndarray, start: np.ndarray | None = None, tolerance: float = 1e-10
    ) -> tuple[np.ndarray, np.ndarray]:
        """Regress each column of `values`, and return the coefficients and the residuals."""
        found = self.solve(self.sums @ values, start, tolerance)
        return found, values - self.indicators.columns @ found
