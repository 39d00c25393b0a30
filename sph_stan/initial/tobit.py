"""A Tobit line that gross errors do not steer, for data that are mostly censored."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from sph_stan import limits
from sph_stan.design.responses import Response

_STEP = 1e-5  # in the log of the scale


class TobitLaw:
    """Student's law, or by default the normal. Only the normal's tail can be inverted."""

    def __init__(self, freedom: float = np.inf) -> None:
        law = stats.t(freedom) if np.isfinite(freedom) else stats.norm
        self.log_density, self.log_tail = law.logpdf, law.logsf

    def with_log_tail(self, log_tail: np.ndarray) -> np.ndarray:
        return -special.ndtri_exp(log_tail)


class TobitData(NamedTuple):
    """The rows of a Tobit regression, with what is known of each response."""

    z: np.ndarray
    y: np.ndarray  # as stated
    kind: Response
    unit: np.ndarray  # of each row of y, in the user's units


def _fit(data: TobitData, start: np.ndarray, freedom: float) -> np.ndarray:
    """Return the coefficients and then the log scale, by maximum likelihood."""
    law, z, rows = TobitLaw(freedom), data.z, data.kind.unseen
    kind, unit = data.kind[rows], data.unit[rows, None]

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        scale = np.exp(point[-1])
        errors = (data.y - z @ point[:-1]) / scale
        logs = law.log_density(errors) - point[-1]
        scores = errors * (1 + 1 / freedom) / (1 + errors**2 / freedom)
        by_scale, stated = 1 - scores * errors, errors[rows, None]
        less, logs[rows], more = (
            kind.log_likelihood(law, stated / factor, factor * scale * unit)[:, 0]
            for factor in np.exp([-_STEP, 0, _STEP])
        )
        scores[rows] = kind.score(law, stated, scale * unit)[:, 0]
        by_scale[rows] = (less - more) / (2 * _STEP)
        return -float(logs.sum()), np.append(-scores @ z / scale, by_scale.sum())

    bounds = [*[(None, None)] * z.shape[1], (start[-1] - 3, start[-1] + 6)]
    return np.asarray(optimize.minimize(loss, start, jac=True, bounds=bounds).x)


def robust_tobit(data: TobitData, coef: np.ndarray, sigma: float) -> tuple[np.ndarray, float]:
    """Return the normal Tobit's coefficients and scale, from the start that is given.

    It leaves out the rows that a fit with Student's errors finds to be gross outliers.
    """
    first, rows = _fit(data, np.append(coef, np.log(sigma)), limits.TOBIT_FREEDOM), data.kind.unseen
    errors = (data.y - data.z @ first[:-1]) / np.exp(first[-1])
    least, scale = np.abs(errors), np.exp(first[-1]) * data.unit[rows, None]
    least[rows] = data.kind[rows].least_errors(errors[rows, None], scale)[:, 0]
    chance = limits.FALSE_ALARMS / (errors.size - data.kind.open_ended.size)
    kept = least < stats.t.isf(chance, limits.TOBIT_FREEDOM)
    found = _fit(
        TobitData(data.z[kept], data.y[kept], data.kind[kept], data.unit[kept]), first, np.inf
    )
    return found[:-1], float(np.exp(found[-1]))
