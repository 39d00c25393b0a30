"""The long-run covariance of a score series, after Andrews (1991) and Andrews and Monahan (1992).

A VAR(1) takes out most of the serial correlation, the quadratic spectral kernel with the AR(1)
plug-in bandwidth handles the rest, and the VAR is then put back.
"""

import numpy as np
from scipy import linalg

_LARGEST_ROOT = 0.97  # nearer a unit root, putting the VAR back magnifies its estimation error
_ROWS_PER_TERM = 5  # with fewer, a VAR would mostly fit noise


def _quadratic_spectral(x: np.ndarray) -> np.ndarray:
    y = 6 * np.pi * np.maximum(x, 1e-3) / 5
    return np.where(x > 0, 3 * (np.sin(y) / y - np.cos(y)) / y**2, 1.0)


def _bandwidth(u: np.ndarray, follows: np.ndarray) -> float:
    """Return the AR(1) plug-in bandwidth. Each column counts alike, whatever its units."""
    now, before = u[1:][follows], u[:-1][follows]
    rho = np.sum(now * before, axis=0) / np.maximum(np.sum(before**2, axis=0), 1e-300)
    rho = np.clip(rho, -_LARGEST_ROOT, _LARGEST_ROOT)
    level = ((1 + rho) / (1 - rho)) ** 2
    roughness = np.sum(4 * rho**2 * level / (1 - rho) ** 4) / np.sum(level)
    return float(max(1.3221 * (roughness * len(u)) ** 0.2, 1e-3))


def long_run_covariance(u: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Estimate the covariance of the sum of the rows of u (n, k), observed at whole `times`."""
    n, k = u.shape
    colour = np.eye(k)
    follows = np.diff(times) == 1
    if np.count_nonzero(follows) >= _ROWS_PER_TERM * k:
        before, now = u[:-1][follows], u[1:][follows]
        transition = np.linalg.lstsq(before, now, rcond=1e-8)[0]
        transition *= _LARGEST_ROOT / max(
            np.abs(np.linalg.eigvals(transition)).max(), _LARGEST_ROOT
        )
        u, times = now - before @ transition, times[1:][follows]
        colour = np.linalg.inv(np.eye(k) - transition)
    # Missing periods hold zeros, so that lags are lags in time and not in rows. Long gaps are
    # shortened, as the kernel has died away well before their end.
    places = np.append(0, np.minimum(np.diff(times), 200).cumsum())
    series = np.zeros((places[-1] + 1, k))
    series[places] = u
    kernel = _quadratic_spectral(np.arange(len(series)) / _bandwidth(u, np.diff(times) == 1))
    middle = series.T @ linalg.matmul_toeplitz(kernel, series) * n / len(u)
    return colour.T @ middle @ colour
