"""Autoregressive errors: which rows have a full past, and the filter that leaves innovations."""

import numpy as np


def modelled_rows(times: np.ndarray, order: int) -> np.ndarray:
    """Rows whose `order` predecessors are all present. The others are only conditioned on."""
    rows = np.arange(order, times.size)
    return rows[times[rows] - times[rows - order] == order]


def unbroken(keep: np.ndarray, rows: np.ndarray, order: int) -> np.ndarray:
    """For each of the modelled `rows`, whether `keep` holds for it and for its predecessors."""
    return keep[rows[:, None] - np.arange(order + 1)].all(axis=1)


def innovations(values: np.ndarray, phi: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """values[t] - sum_j phi[j] values[t - j - 1] for t in `rows`, along the first axis."""
    if len(phi) == 0:
        return values
    filtered = values[rows]
    for lag, weight in enumerate(phi, start=1):
        filtered = filtered - weight * values[rows - lag]
    return filtered


def lagged(values: np.ndarray, order: int, rows: np.ndarray) -> np.ndarray:
    """The (rows, order) matrix of predecessors."""
    return values[rows[:, None] - np.arange(1, order + 1)]


def partial_autocorrelations(phi: np.ndarray, bound: float) -> np.ndarray:
    """Undo the Durbin-Levinson recursion, holding each partial autocorrelation within `bound`."""
    partial = np.empty(phi.shape)
    for lag in reversed(range(len(phi))):
        partial[lag] = last = np.clip(phi[lag], -bound, bound)
        phi = (phi[:lag] + last * phi[:lag][::-1]) / (1 - last**2)
    return partial


def coefficients(partial: np.ndarray) -> np.ndarray:
    """The Durbin-Levinson recursion, down the first axis. Stationary if each |partial| < 1."""
    phi = partial.copy()
    for lag in range(1, len(partial)):
        before = phi.copy()
        for j in range(lag):
            phi[j] = before[j] - partial[lag] * before[lag - 1 - j]
    return phi
