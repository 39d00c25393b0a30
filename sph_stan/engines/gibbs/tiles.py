"""A A' for a short, wide A, which is where general BLAS routines are at their slowest.

Sixteen sums are kept in registers at once, so each value that is loaded serves four of them.
"""

import numpy as np

from sph_stan.engines.gibbs.jit import kernel, row_kernel


@kernel
def in_tiles(rows: int) -> int:
    return (rows + 3) // 4 * 4


@row_kernel
def add_products(a: np.ndarray, columns: int, products: np.ndarray) -> None:
    """Add A A' over the first `columns` to the lower triangle. A has a multiple of four rows."""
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
