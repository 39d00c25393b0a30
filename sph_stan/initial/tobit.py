"""A Tobit line that gross errors do not steer, for data that are mostly censored."""

import numpy as np
from scipy import optimize, stats

from sph_stan import limits


def _fit(
    z: np.ndarray, y: np.ndarray, sides: np.ndarray, start: np.ndarray, freedom: float
) -> np.ndarray:
    """Return the coefficients and then the log scale, by maximum likelihood."""
    law, censored = stats.t(freedom) if np.isfinite(freedom) else stats.norm(), sides != 0
    side, seen = sides[censored], np.sum(~censored)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        scale = np.exp(point[-1])
        errors = (y - z @ point[:-1]) / scale
        logs = law.logpdf(errors)
        scores = errors * (1 + 1 / freedom) / (1 + errors**2 / freedom)
        tails = law.logsf(side * errors[censored])
        scores[censored] = side * np.exp(logs[censored] - tails)
        logs[censored] = tails
        slope = np.append(-scores @ z / scale, seen - scores @ errors)
        return float(seen * point[-1] - logs.sum()), slope

    bounds = [*[(None, None)] * z.shape[1], (start[-1] - 3, start[-1] + 6)]
    return np.asarray(optimize.minimize(loss, start, jac=True, bounds=bounds).x)


def robust_tobit(
    z: np.ndarray, y: np.ndarray, sides: np.ndarray, coef: np.ndarray, sigma: float
) -> tuple[np.ndarray, float]:
    """Return the normal Tobit's coefficients and scale, without the rows that a fit with Student's
    errors finds gross. `y` has the limits of the censored rows, and the last two are a start.
    """
    first = _fit(z, y, sides, np.append(coef, np.log(sigma)), limits.TOBIT_FREEDOM)
    errors = (y - z @ first[:-1]) / np.exp(first[-1])
    beyond = np.where(sides == 0, np.abs(errors), sides * errors)
    kept = beyond < stats.t.isf(limits.FALSE_ALARMS / np.sum(sides == 0), limits.TOBIT_FREEDOM)
    found = _fit(z[kept], y[kept], sides[kept], first, np.inf)
    return found[:-1], float(np.exp(found[-1]))
