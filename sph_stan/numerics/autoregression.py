"""The two ways to write a stationary autoregression: coefficients and partial autocorrelations."""

import numpy as np


def partial_autocorrelations(phi: np.ndarray, bound: float) -> np.ndarray:
    """Undo the Durbin-Levinson recursion, holding each partial autocorrelation within `bound`."""
    partial = np.empty(phi.shape)
    for lag in reversed(range(len(phi))):
        partial[lag] = last = np.clip(phi[lag], -bound, bound)
        phi = (phi[:lag] + last * phi[:lag][::-1]) / (1 - last**2)
    return partial


def coefficients(partial: np.ndarray) -> np.ndarray:
    """Return the coefficients for partial autocorrelations that run down the first axis.

    This is the Durbin-Levinson recursion. The result is stationary if each |partial| < 1.
    """
    phi = partial.copy()
    for lag in range(1, len(partial)):
        before = phi.copy()
        for j in range(lag):
            phi[j] = before[j] - partial[lag] * before[lag - 1 - j]
    return phi
