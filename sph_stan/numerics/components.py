"""The principal components of many columns, found from the smaller of their two Gram matrices."""

import numpy as np

_SMALLEST = 1e-13  # of the largest sum of squares. The Gram matrix resolves no less.


def component_axes(x: np.ndarray) -> np.ndarray:
    """Return orthonormal V (p, r) that spans the rows of x, and gives x V orthogonal columns."""
    n, p = x.shape
    sizes, vectors = np.linalg.eigh(x @ x.T if p > n else x.T @ x)
    kept = sizes > _SMALLEST * sizes.max(initial=0.0)
    vectors = vectors[:, kept]
    # Eigenvectors have no sign of their own, and seeded draws should be the same in any units.
    vectors *= np.where(np.cos(np.arange(len(vectors))) @ vectors < 0, -1.0, 1.0)
    return x.T @ (vectors / np.sqrt(sizes[kept])) if p > n else np.ascontiguousarray(vectors)
