"""The sums and factorisations of weighted least squares."""

import math

import numpy as np

from sph_stan.engines.gibbs.compiling.jit import for_python, kernel, row_kernel

_BLOCK = 512  # rows taken together, so that a scaled block stays in the processor's cache


@row_kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@row_kernel
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """Fill `target` from `source`. numba's own array assignment takes seconds to compile."""
    for i in range(target.size):
        target[i] = source[i]


@row_kernel
def multiply(a: np.ndarray, b: np.ndarray, product: np.ndarray) -> None:
    for i in range(product.size):
        product[i] = a[i] * b[i]


@kernel
def set_residual(z: np.ndarray, y: np.ndarray, coef: np.ndarray, residual: np.ndarray) -> None:
    """Set `residual` to y - coef z, where `z` has one term a row."""
    for first in range(0, y.size, _BLOCK):
        block = residual[first : first + _BLOCK]
        copy_into(block, y[first:])
        for j in range(coef.size):
            if coef[j] != 0:
                add_multiple(block, -coef[j], z[j, first:])


set_residual_now = for_python(set_residual)


@row_kernel
def _add_products(a: np.ndarray, columns: int, products: np.ndarray) -> None:
    """Add A A' over the first `columns` to the lower triangle. A has a multiple of four rows.

    For a short, wide A, BLAS is at its slowest. Here sixteen sums are kept in registers at once.
    """
    for top in range(len(a) // 4):
        i = 4 * top
        for left in range(top + 1):
            j = 4 * left
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = 0.0
            for t in range(columns):
                b0, b1, b2, b3 = a[j, t], a[j + 1, t], a[j + 2, t], a[j + 3, t]
                x = a[i, t]
                s00, s01, s02, s03 = s00 + x * b0, s01 + x * b1, s02 + x * b2, s03 + x * b3
                x = a[i + 1, t]
                s10, s11, s12, s13 = s10 + x * b0, s11 + x * b1, s12 + x * b2, s13 + x * b3
                x = a[i + 2, t]
                s20, s21, s22, s23 = s20 + x * b0, s21 + x * b1, s22 + x * b2, s23 + x * b3
                x = a[i + 3, t]
                s30, s31, s32, s33 = s30 + x * b0, s31 + x * b1, s32 + x * b2, s33 + x * b3
            sums = (s00, s01, s02, s03, s10, s11, s12, s13, s20, s21, s22, s23, s30, s31, s32, s33)
            for place in range(16):
                products[i + place // 4, j + place % 4] += sums[place]


@row_kernel
def cross_products(z: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the lower triangle of [Z, target]' W [Z, target], summed over blocks of rows."""
    k, n = z.shape
    padded = k // 4 * 4 + 4
    products = np.zeros((padded, padded))
    scaled = np.zeros((padded, min(_BLOCK, n)))
    root = np.empty(min(_BLOCK, n))
    for first in range(0, n, _BLOCK):
        count = min(_BLOCK, n - first)
        block = weight[first:]
        for i in range(count):
            root[i] = math.sqrt(block[i])
        for j in range(k):
            multiply(z[j, first:], root, scaled[j, :count])
        multiply(target[first:], root, scaled[k, :count])
        _add_products(scaled, count, products)
    return products[: k + 1]


@row_kernel
def factorise(matrix: np.ndarray, size: int) -> None:
    """Overwrite the lower triangle of the leading `size` rows by its Cholesky factor L.

    Each further row, holding some b', becomes (L^-1 b)'.
    """
    for j in range(size):
        pivot = matrix[j, j] - dot(matrix[j, :j], matrix[j])
        if not pivot > 0:
            raise FloatingPointError("a conditional precision matrix is singular")
        matrix[j, j] = math.sqrt(pivot)
        inverse = 1 / matrix[j, j]
        for i in range(j + 1, len(matrix)):
            rest = matrix[i, j]
            for before in range(j):
                rest -= matrix[i, before] * matrix[j, before]
            matrix[i, j] = rest * inverse


@kernel
def solve_upper(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` by L'^-1 vector."""
    for i in range(vector.size - 1, -1, -1):
        vector[i] /= factor[i, i]
        add_multiple(vector[:i], -vector[i], factor[i])
