"""A fit of one autoregressive series that was saved in formats 1 to 3.

Its likelihood was conditional on the first rows, and on those after a gap. No new fit is of this
kind, but a saved one still reports its residuals, scores and likelihood as they were.
"""

from functools import cached_property

import numpy as np

from sph_stan.model.spec import WILD
from sph_stan.posterior.record import Posterior


class ConditionalPosterior(Posterior):
    @property
    def is_exact_series(self) -> bool:
        return False

    @cached_property
    def rows(self) -> np.ndarray:
        """The rows whose predecessors are all present."""
        times, order = self.timeline.times, self.options.ar
        rows = np.arange(order, times.size)
        return rows[times[rows] - times[rows - order] == order]

    @cached_property
    def counted(self) -> np.ndarray:
        broken = self.aside[self.rows[:, None] - np.arange(self.options.ar + 1)].any(axis=1)
        return ~broken & (self.kinds[self.rows] != WILD)

    def scaling(self, rows: np.ndarray, draws: slice | np.ndarray = slice(None)) -> float:
        return 1.0

    @cached_property
    def _cleaned_residuals(self) -> np.ndarray:
        """At the posterior mean, with its forecast in the place of each row that was set aside."""
        residuals = self.response - self.linear_mean(self.design.rows)
        phi, order = self.draws.ar.mean(axis=(0, 1)), self.options.ar
        has_past = np.isin(np.arange(residuals.size), self.rows)
        for row in np.flatnonzero(self.aside):
            residuals[row] = residuals[row - order : row] @ phi[::-1] if has_past[row] else 0.0
        return residuals

    def _lag_draws(self, which: np.ndarray, draws: slice | np.ndarray) -> np.ndarray:
        residuals, aside = self.residual_draws(which, draws), self.aside[which]
        residuals[aside] = self._cleaned_residuals[which[aside], None]
        return residuals

    def carried_over(
        self, rows: np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray | float:
        return sum(
            self.draws.ar[..., lag].ravel()[draws] * self._lag_draws(rows - lag - 1, draws)
            for lag in range(self.options.ar)
        )

    def whiten(self, values: np.ndarray) -> np.ndarray:
        filtered = values[self.rows]
        for lag, weight in enumerate(self.draws.ar.mean(axis=(0, 1)), start=1):
            filtered = filtered - weight * values[self.rows - lag]
        return (filtered.T * self.root_weight).T

    @cached_property
    def errors(self) -> np.ndarray:
        residuals = self.response - self.linear_mean(self.design.rows)
        spikes = (residuals - self._cleaned_residuals)[self.rows] * self.root_weight
        return (self.whiten(self._cleaned_residuals) + spikes) / self.sigma
