"""Weighted Gaussian regression: the conditional that every sweep draws from."""

import math

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.elementary import square
from sph_stan.engines.gibbs.jit import for_python, kernel, row_kernel
from sph_stan.engines.gibbs.tiles import add_products, in_tiles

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


@row_kernel
def multiply(a: np.ndarray, b: np.ndarray, product: np.ndarray) -> None:
    for i in range(product.size):
        product[i] = a[i] * b[i]


@kernel
def set_residual(z: np.ndarray, y: np.ndarray, coef: np.ndarray, residual: np.ndarray) -> None:
    for first in range(0, y.size, _BLOCK):
        block = residual[first : first + _BLOCK]
        block[:] = 0.0
        add_multiple(block, 1.0, y[first:])
        for j in range(coef.size):
            if coef[j] != 0:
                add_multiple(block, -coef[j], z[j, first:])


set_residual_now = for_python(set_residual)


@row_kernel
def cross_products(z: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The lower triangle of [Z, target]' W [Z, target], as a symmetric rank update by blocks."""
    k, n = z.shape
    padded = in_tiles(k + 1)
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
        add_products(scaled, count, products)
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


@kernel
def draw_coefficients(
    rng: Generator,
    products: np.ndarray,
    prior_precision: np.ndarray,
    coef: np.ndarray,
    reflection: float,
) -> None:
    """Step 3: coef ~ N(P^-1 Z'Wy, P^-1), P = Z'WZ + Q, given the cross products of Z and residuals.

    Working from the residuals keeps precision when the fit is nearly perfect. With `reflection`
    the draw leans to the far side of the mean (Adler's over-relaxation). That leaves the
    conditional invariant and cancels the drag of lambda on the next draw.
    """
    k = coef.size
    for j in range(k):
        products[j, j] += prior_precision[j]
        products[k, j] -= prior_precision[j] * coef[j]
    factorise(products, k)
    step = products[k, :k]
    spread = math.sqrt(1 - square(reflection))
    for j in range(k):
        step[j] = (1 + reflection) * step[j] + spread * rng.standard_normal()
    solve_upper(products, step)
    add_multiple(coef, 1.0, step)
