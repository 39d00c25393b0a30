"""Draws of very many coefficients, in far less room than draws by columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from sph_stan.support.memory import blocks


@dataclass(frozen=True)
class FactoredDraws:
    """The matrix `exact + left @ right + diag(row_scale) W diag(column_scale)`.

    Each row of W is the window of `noise` that begins at its place in `starts`. So a row is a
    vector of independent standard normals, and so is a column, although the windows overlap.
    """

    exact: sparse.csr_array  # (draw, term)
    left: np.ndarray  # (draw, rank)
    right: np.ndarray  # (rank, term)
    row_scale: np.ndarray
    column_scale: np.ndarray
    noise: np.ndarray
    starts: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.starts.size, self.column_scale.size

    def noise_times(self, matrix: np.ndarray) -> np.ndarray:
        """Return the last of the three parts, times a matrix with a row for each term."""
        windows = sliding_window_view(self.noise, self.shape[1])
        scaled = self.column_scale[:, None] * matrix
        product = np.empty((self.shape[0], matrix.shape[1]))
        for block in blocks(self.shape[0], self.shape[1] // 4):
            product[block] = windows[self.starts[block]] @ scaled
        return self.row_scale[:, None] * product

    def _columns(self, terms: np.ndarray) -> np.ndarray:
        values = self.noise[self.starts[:, None] + terms]
        values *= self.row_scale[:, None]
        values *= self.column_scale[terms]
        values += self.left @ self.right[:, terms]
        return values + self.exact[:, terms]

    def __getitem__(self, which: Any) -> Any:
        """Select some draws, which stay factored. `[:, terms]` gives an array instead."""
        if isinstance(which, tuple):
            return self[which[0]]._columns(np.arange(self.shape[1])[which[1]])
        if isinstance(which, slice) and which == slice(None):
            return self
        by_draw = ("exact", "left", "row_scale", "starts")
        return replace(self, **{name: getattr(self, name)[which] for name in by_draw})

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        values = np.empty(self.shape)
        for block in blocks(self.shape[1], self.shape[0]):
            values[:, block] = self[:, block]
        return values

    def __matmul__(self, other: Any) -> Any:
        """Multiply by a matrix. A sparse one changes coordinates, and the result stays factored."""
        if sparse.issparse(other):
            return self._in_coordinates(sparse.csc_array(other))
        matrix = other.reshape(len(other), -1)
        product = self.exact @ matrix + self.left @ (self.right @ matrix) + self.noise_times(matrix)
        return product.reshape(len(product), *other.shape[1:])

    def _in_coordinates(self, matrix: sparse.csc_array) -> "FactoredDraws":
        """Return the factored draws times a sparse matrix that adds no terms but may drop the last.

        A term that mixes several others, as the intercept does, has its noise written out.
        """
        diagonal = matrix.diagonal()
        off = matrix - sparse.diags_array(diagonal, shape=matrix.shape)
        mixing = sparse.csc_array(sparse.diags_array(1.0 * (self.column_scale != 0)) @ off)
        mixed = np.flatnonzero(abs(mixing).sum(axis=0))
        changed = replace(
            self,
            exact=sparse.csr_array(self.exact @ matrix),
            right=(matrix.T @ self.right.T).T,
            column_scale=self.column_scale[: diagonal.size] * diagonal,
        )
        for block in blocks(mixed.size, self.shape[1]):
            changed = changed.plus(
                mixed[block], self.noise_times(mixing[:, mixed[block]].toarray())
            )
        return changed

    def plus(self, terms: np.ndarray, values: np.ndarray | float) -> "FactoredDraws":
        """Return the draws with `values` (draw, term) added to some terms."""
        added = sparse.csr_array(np.broadcast_to(values, (self.shape[0], terms.size)))
        placed = sparse.csr_array((added.data, terms[added.indices], added.indptr), self.shape)
        return replace(self, exact=sparse.csr_array(self.exact + placed))

    def above(self, other: "FactoredDraws") -> "FactoredDraws":
        """Return these draws and then those of `other`, which has the same `right` and columns."""
        other = replace(other, starts=other.starts + self.noise.size)
        both = {
            name: np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("left", "row_scale", "noise", "starts")
        }
        exact = sparse.csr_array(sparse.vstack([self.exact, other.exact]))
        return replace(self, exact=exact, **both)

    def sum(self, axis: int | None = None) -> Any:
        """Add up the draws of each term, or without `axis=0` of all terms."""
        windows = sliding_window_view(self.noise, self.shape[1])
        noise = sum(self.row_scale[b] @ windows[self.starts[b]] for b in blocks(*self.shape))
        totals = self.exact.sum(axis=0) + self.left.sum(axis=0) @ self.right
        totals += noise * self.column_scale
        return totals if axis == 0 else totals.sum()


Coefficients = np.ndarray | sparse.csr_array | FactoredDraws  # (draw, term)
