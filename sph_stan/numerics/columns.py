"""A tall matrix held as a product, so that a wide factor's dummies stay sparse within it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sph_stan.support.memory import blocks


def dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def row_forms(z: Any, matrix: np.ndarray) -> np.ndarray:
    """Return the quadratic form z_i' matrix z_i for each row of z."""
    if not sparse.issparse(z):
        return np.einsum("ij,ij->i", z @ matrix, z)
    parts = (z[block] for block in blocks(*z.shape))
    return np.concatenate([part.multiply(part @ matrix).sum(axis=1) for part in parts])


@dataclass(frozen=True)
class Columns:
    """The matrix `z @ mix`, held as its two factors."""

    z: Any  # (n, k), an array or a CSR array
    mix: np.ndarray  # (k, m)

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Columns":
        return cls(matrix, np.eye(matrix.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.z.shape[0], self.mix.shape[1]

    def __getitem__(self, rows: Any) -> "Columns":
        return Columns(self.z[rows], self.mix)

    def __matmul__(self, matrix: np.ndarray) -> "Columns":
        return Columns(self.z, self.mix @ matrix)

    def values(self) -> np.ndarray:
        return np.asarray(self.z @ self.mix)

    def scaled(self, by_row: np.ndarray) -> "Columns":
        """Multiply each row by its entry of `by_row`."""
        return Columns(sparse.diags_array(by_row, format="csr") @ self.z, self.mix)

    def summed(self, codes: np.ndarray) -> "Columns":
        """Add up the rows that share a code, giving one row for each code."""
        members = sparse.csr_array((np.ones(codes.size), (codes, np.arange(codes.size))))
        return Columns(members @ self.z, self.mix)

    def cross(self, other: "Columns") -> np.ndarray:
        """Return the transpose of this matrix times `other`."""
        return np.linalg.multi_dot([self.mix.T, dense(self.z.T @ other.z), other.mix])

    def gram(self) -> np.ndarray:
        return self.cross(self)

    def row_squares(self) -> np.ndarray:
        """Return each row's sum of squares."""
        squares = np.empty(self.shape[0])
        for block in blocks(*self.shape):
            values = self[block].values()
            squares[block] = np.einsum("ij,ij->i", values, values)
        return squares

    def gram_squares(self) -> float:
        """Return the sum of the squares of `gram`, from the smaller of the two Gram matrices."""
        if self.shape[0] >= self.shape[1]:
            return float(np.sum(self.gram() ** 2))
        values = self.values()
        return float(np.sum((values @ values.T) ** 2))
