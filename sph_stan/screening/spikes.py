"""Tell a spike in a series, which the next rows forget, from a shock, which they carry on.

A shock is one large innovation, and the error law deals with it. A spike spoils the innovations
after it too, and as their predictor it drags the autoregression to zero. So it becomes a gap.
A few rows in a run are spikes too, if the series then jumps back to its old course.
"""

import heapq

import numpy as np

from sph_stan import limits
from sph_stan.numerics import autoregression, stationary
from sph_stan.problem.dependence import Serial
from sph_stan.problem.scale import residual_scale


def find_spikes(
    errors: np.ndarray, sd: np.ndarray, partial: np.ndarray, serial: Serial
) -> np.ndarray:
    """Mark the spikes among the `errors`. `sd` is that of each row's innovation."""
    has_past, backwards = serial.has_past, serial.reversed()
    # A row that lacks a past is judged by the rows after it, unless the next one is at fault.
    size = np.abs(stationary.innovations(backwards.links, partial, errors)) / sd
    spikes = ~has_past & (size > limits.LONE_SPIKE) & ~backwards.followers(size > limits.OUTLYING)
    ranked, phi = np.lexsort((serial.times, serial.series)), autoregression.coefficients(partial)
    walk = _Walk(errors[ranked], sd[ranked], phi, has_past[ranked], spikes[ranked])
    spikes[ranked] = walk.spikes()
    return spikes


class _Walk:
    """A pass through the rows in order of time, which replaces each spike by its forecast."""

    def __init__(
        self,
        errors: np.ndarray,
        sd: np.ndarray,
        phi: np.ndarray,
        has_past: np.ndarray,
        first_spikes: np.ndarray,
    ) -> None:
        self.errors, self.sd, self.weights = errors, sd, phi[::-1]
        self.has_past, self.rows = np.append(has_past, False), np.flatnonzero(has_past)
        self.clean = np.where(first_spikes, 0.0, errors)
        # The extra variance of a value that is only a forecast, in units of an innovation's.
        marginal = np.maximum(residual_scale(errors), sd)
        self.extra_variance = np.where(first_spikes, (marginal / sd) ** 2, 0.0)
        # phi is itself uncertain, which matters after a huge shock.
        self.phi_variance = max(1 - phi @ phi, 0.1) / max(self.rows.size, 1)

    def _forecast(self, row: int) -> tuple[float, float]:
        """Return a row's forecast and its variance, in units of an innovation's."""
        past = slice(row - self.weights.size, row)
        return self.clean[past] @ self.weights, 1 + self.extra_variance[past] @ self.weights**2

    def _surprise(self, row: int) -> float:
        """Return how many sds a row's error lies from its forecast."""
        mean, variance = self._forecast(row)
        unsure = np.sum(self.clean[row - self.weights.size : row] ** 2) * self.phi_variance
        return abs(self.errors[row] - mean) / np.sqrt(variance * self.sd[row] ** 2 + unsure)

    def _followers(self, row: int) -> list[int]:
        """Return the later rows whose forecasts draw on this one."""
        later = range(row + 1, min(row + self.weights.size + 1, self.errors.size))
        return [t for t in later if self.has_past[t]]

    def _replace_run(self, first: int) -> list[int]:
        """Replace the shortest run of spikes that starts here, if any, and return its followers."""
        run: list[int] = []
        while len(run) < limits.LONGEST_RUN and self.has_past[first + len(run) + 1]:
            run.append(first + len(run))
        # After each row, how surprising the next ones are if the series carries it on.
        onward = [max(map(self._surprise, self._followers(row))) for row in run]
        for row, if_carried in zip(run, onward, strict=True):
            self.clean[row], self.extra_variance[row] = self._forecast(row)
            if_forgotten = max(map(self._surprise, followers := self._followers(row)))
            if if_forgotten < limits.OUTLYING and (row == first or if_carried > limits.OUTLYING):
                return followers
        self.clean[run], self.extra_variance[run] = self.errors[run], 0.0
        return []

    def spikes(self) -> np.ndarray:
        """Make the pass, and mark the spikes."""
        rows, lags = self.rows, enumerate(self.weights[::-1], start=1)
        expected = sum(weight * self.clean[rows - lag] for lag, weight in lags)
        is_large = np.abs(self.errors[rows] - expected) > limits.OUTLYING * self.sd[rows]
        waiting = rows[is_large].tolist()
        shock = -1  # the latest clear one, which a last row may be going on from
        while waiting:
            row = heapq.heappop(waiting)
            if self.extra_variance[row] or (surprise := self._surprise(row)) < limits.OUTLYING:
                continue
            if self.has_past[row + 1]:
                for follower in self._replace_run(row):
                    heapq.heappush(waiting, follower)
            elif surprise > limits.LONE_SPIKE and shock != row - 1:
                self.clean[row], self.extra_variance[row] = self._forecast(row)
            shock = row if surprise > limits.LONE_SPIKE and not self.extra_variance[row] else shock
        return self.extra_variance > 0
