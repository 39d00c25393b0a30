"""The residuals of a block of rows at many sets of coefficients, which is all that jumps need."""

import numpy as np

from sph_stan.engines.gibbs.jit import kernel, row_kernel
from sph_stan.engines.gibbs.tiles import in_tiles

BLOCK = 256
_FEW_TERMS = 32  # up to here BLAS would spend longer repacking the block than multiplying it


@row_kernel
def _combine_twice(
    block: np.ndarray, a: np.ndarray, b: np.ndarray, by_a: np.ndarray, by_b: np.ndarray
) -> None:
    """a block and b block, so that each value that is loaded serves both."""
    for i in range(by_a.size):
        by_a[i] = by_b[i] = 0.0
    for j in range(0, len(block), 4):
        a0, a1, a2, a3 = a[j], a[j + 1], a[j + 2], a[j + 3]
        b0, b1, b2, b3 = b[j], b[j + 1], b[j + 2], b[j + 3]
        z0, z1, z2, z3 = block[j], block[j + 1], block[j + 2], block[j + 3]
        for i in range(by_a.size):
            u, v, w, x = z0[i], z1[i], z2[i], z3[i]
            by_a[i] += a0 * u + a1 * v + a2 * w + a3 * x
            by_b[i] += b0 * u + b1 * v + b2 * w + b3 * x


def signed(coef: np.ndarray) -> np.ndarray:
    """Each row as [-coefficients, 1], filled out with zeros to a multiple of four."""
    points, k = coef.shape
    return np.hstack([-coef, np.ones((points, 1)), np.zeros((points, -(k + 1) % 4))])


@kernel
def block_residuals(z: np.ndarray, y: np.ndarray, coef: np.ndarray, first: int) -> np.ndarray:
    """Of the block of rows from `first`, at each row of the `signed` coefficients."""
    count = min(BLOCK, y.size - first)
    block = np.zeros((in_tiles(len(z) + 1), count))
    for j in range(len(z) + 1):
        source = z[j, first:] if j < len(z) else y[first:]
        for i in range(count):
            block[j, i] = source[i]
    if len(block) > _FEW_TERMS:
        return np.dot(coef, block)
    residuals = np.empty((len(coef) + 1, count))
    for a in range(0, len(coef), 2):
        other = coef[min(a + 1, len(coef) - 1)]
        _combine_twice(block, coef[a], other, residuals[a], residuals[a + 1])
    return residuals[: len(coef)]
