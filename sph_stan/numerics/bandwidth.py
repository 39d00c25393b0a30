"""The width over which to measure a density at a quantile."""

import numpy as np
from scipy import special


def bandwidth(level: float, rows: int) -> float:
    """Return Hall and Sheather's bandwidth, in probability, for the density at a quantile."""
    z = special.ndtri(level)
    width = (1.5 * 1.96**2 * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1) / rows) ** (1 / 3)
    return float(min(width, level, 1 - level))
