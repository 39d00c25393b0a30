"""Tell a spike in a series, which the next rows forget, from a shock, which they carry on.

A shock is one large innovation, and the error law deals with it. A spike spoils the innovations
after it too, and as their predictor it drags the autoregression to zero. So it becomes a gap.
"""

import heapq

import numpy as np

from sph_stan.start.high_breakdown import OUTLYING
from sph_stan.start.scale import residual_scale

_WITHOUT_NEIGHBOUR = 5.0  # the limit for a row that lacks a past, or a next row, to be judged by


def find_spikes(
    errors: np.ndarray, sd: np.ndarray, phi: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spikes, and the errors with its forecast in the place of each.

    `errors` and the `sd` of an innovation are given for every row, and `rows` have a full past.
    """
    n, order = errors.size, phi.size
    has_past = np.zeros(n + 1, dtype=bool)
    has_past[rows] = True
    marginal = np.maximum(residual_scale(errors), sd)
    spikes = ~has_past[:n] & (np.abs(errors) > _WITHOUT_NEIGHBOUR * marginal)
    clean = np.where(spikes, 0.0, errors)
    # The extra variance of a value that is only a forecast, in units of an innovation's.
    doubt = np.where(spikes, (marginal / sd) ** 2, 0.0)

    def forecast(row: int) -> tuple[float, float]:
        past = slice(row - order, row)
        return clean[past] @ phi[::-1], 1 + doubt[past] @ phi[::-1] ** 2

    def surprise(row: int) -> float:
        mean, variance = forecast(row)
        # phi is itself uncertain, which matters after a huge shock.
        unsure = np.sum(clean[row - order : row] ** 2) * max(1 - phi @ phi, 0.1) / rows.size
        return abs(errors[row] - mean) / np.sqrt(variance * sd[row] ** 2 + unsure)

    expected = sum(weight * clean[rows - lag] for lag, weight in enumerate(phi, start=1))
    waiting = rows[np.abs(errors[rows] - expected) > OUTLYING * sd[rows]].tolist()
    last = -1
    while waiting:
        row = heapq.heappop(waiting)
        if row == last:
            continue
        last, followers = row, [t for t in range(row + 1, min(row + order + 1, n)) if has_past[t]]
        if surprise(row) < (OUTLYING if followers else _WITHOUT_NEIGHBOUR):
            continue
        as_shock = max(map(surprise, followers), default=np.inf)
        clean[row], doubt[row] = forecast(row)
        if as_shock < OUTLYING < max(map(surprise, followers), default=0.0):
            clean[row], doubt[row] = errors[row], 0.0
            continue
        spikes[row] = True
        for follower in followers:
            heapq.heappush(waiting, follower)
    return spikes, clean
