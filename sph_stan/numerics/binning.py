"""Stand a few weighted points in for many residuals, in sums of a smooth, even function."""

import numpy as np

_FEW = 128
_BINS_PER_UNIT = 12  # of asinh(size)
LARGEST = 60.0  # every law that is asked about makes a residual of this many scales outlying


def binned(size: np.ndarray, largest: float = LARGEST) -> tuple[np.ndarray, np.ndarray]:
    """Return points and counts that stand in for absolute residuals, which are in scales.

    Each bin becomes two points, which keep its mean and variance.
    """
    size = np.minimum(size, largest)
    if size.size <= _FEW:
        return size, np.ones(size.size)
    cell = (np.arcsinh(size) * _BINS_PER_UNIT).astype(np.intp)
    count = np.bincount(cell)
    used = count > 0
    mean, square = (np.bincount(cell, power)[used] / count[used] for power in (size, size**2))
    sd = np.sqrt(np.maximum(square - mean**2, 0.0))
    return np.concatenate([mean - sd, mean + sd]), np.tile(count[used] / 2, 2)
