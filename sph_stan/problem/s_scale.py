"""The S scale of residuals: Tukey's bisquare, tuned to break down at half the rows."""

import numpy as np

from sph_stan.problem.scale import SMALLEST_SCALE

_TUNING = 1.54764  # of the bisquare that breaks down at half the rows, in normal sds


def s_closeness(residuals: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return c for each residual, where the bisquare's weight is c^2 and its loss is 1 - c^3."""
    return 1 - np.minimum(np.abs(residuals) / (_TUNING * scale[..., None]), 1.0) ** 2


def s_step(residuals: np.ndarray, scale: np.ndarray, terms: int) -> np.ndarray:
    """Take one fixed-point step from `scale` towards the S scale."""
    close = s_closeness(residuals, scale)
    loss = np.sum(1 - close * close * close, axis=-1)
    scale = scale * np.sqrt(2 * loss / (residuals.shape[-1] - terms))
    return np.maximum(scale, SMALLEST_SCALE)


def rough_s_scale(residuals: np.ndarray, terms: int) -> np.ndarray:
    """Return a start for the S scale: the median absolute residual, allowing for the terms."""
    middle = (residuals.shape[-1] + terms) // 2
    median = np.partition(np.abs(residuals), middle, axis=-1)[..., middle]
    return np.maximum(median / 0.6745, SMALLEST_SCALE)


def s_scale(residuals: np.ndarray, terms: int) -> np.ndarray:
    """Return the S scale of the residuals along their last axis."""
    scale = rough_s_scale(residuals, terms)
    for _ in range(8):
        scale = s_step(residuals, scale, terms)
    return scale
