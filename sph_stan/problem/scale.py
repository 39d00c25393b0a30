"""A high-breakdown estimate of the error scale from residuals."""

import numpy as np
from scipy import special

from sph_stan import limits

_FULL, _NONE = limits.INLIER_RANGE
# Below this share of the response's spread, a residual is rounding.
SMALLEST_SCALE = 1e-7


def inlier_weight(size: np.ndarray) -> np.ndarray:
    """Return weights that fall from 1 to 0 as a residual, in scales, crosses `INLIER_RANGE`."""
    return np.minimum(np.maximum((_NONE - size) / (_NONE - _FULL), 0.0), 1.0)  # quicker than clip


def _normal_mean_size() -> float:
    """Return the mean absolute value of a standard normal error, under the inlier weights."""
    size = (np.arange(5000) + 0.5) * _NONE / 5000
    return float(np.average(size, weights=inlier_weight(size) * np.exp(-(size**2) / 2)))


_NORMAL_MEAN_SIZE = _normal_mean_size()


def starting_scale(size: np.ndarray) -> float:
    """Return the scale that the lower quartile of absolute residuals implies for normal errors.

    The quartile survives well over half of outliers. Among few rows it can be tiny by chance,
    so a small sample uses its tenth smallest value, or its median.
    """
    rank = max(size.size // 4, min(size.size // 2, 10))
    share = (rank + 1) / (size.size + 1)
    return float(np.partition(size, rank)[rank] / special.ndtri((1 + share) / 2))


def rescale(size: np.ndarray, scale: float) -> float:
    """Take one step towards the scale that the inliers' mean absolute residual implies."""
    weight = inlier_weight(size / scale)
    if not (total := weight.sum()):
        return starting_scale(size)
    return max(float(weight @ size / total) / _NORMAL_MEAN_SIZE, SMALLEST_SCALE)


def residual_scale(residuals: np.ndarray) -> float:
    """Estimate the sd of the bulk of the residuals, taking that bulk to be normal."""
    size = np.abs(residuals).ravel()
    scale = max(starting_scale(size), SMALLEST_SCALE)
    for _ in range(50):
        before, scale = scale, rescale(size, scale)
        if abs(scale / before - 1) < 1e-6:
            break
    return scale
