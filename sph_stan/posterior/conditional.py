"""The errors of one autoregressive series that was saved in formats 1 to 3.

Its likelihood was conditional on the first rows, and on those after a gap. No new fit is of this
kind, but a saved one still reports its residuals, scores and likelihood as they were.
"""

from functools import cached_property
from typing import Any

import numpy as np

from sph_stan.model.spec import OUTLIER
from sph_stan.posterior.autoregressive import Autoregressive
from sph_stan.posterior.dependence import RawResiduals, Some


class ConditionalSeries(Autoregressive):
    """Autoregressive errors whose likelihood is conditional on each row that lacks a full past."""

    @property
    def anchors(self) -> np.ndarray:
        return np.zeros(self.rows.size, dtype=bool)

    @cached_property
    def rows(self) -> np.ndarray:
        """The rows whose predecessors are all present."""
        times, order = self.series.line.times, self.ar.shape[-1]
        rows = np.arange(order, times.size)
        return rows[times[rows] - times[rows - order] == order]

    @cached_property
    def counted(self) -> np.ndarray:
        broken = self.excluded[self.rows[:, None] - np.arange(self.ar.shape[-1] + 1)].any(axis=1)
        return ~broken & (self.kinds[self.rows] != OUTLIER)

    def scaling(self, rows: np.ndarray, draws: Some = slice(None)) -> float:
        return 1.0

    def _cleaned(self, residuals: RawResiduals) -> np.ndarray:
        """Return the mean residuals, with each excluded row replaced by its forecast."""
        cleaned, phi = residuals.mean.copy(), self.ar.mean(axis=(0, 1))
        has_past = np.isin(np.arange(cleaned.size), self.rows)
        for row in np.flatnonzero(self.excluded):
            cleaned[row] = cleaned[row - phi.size : row] @ phi[::-1] if has_past[row] else 0.0
        return cleaned

    def carried_over(self, residuals: RawResiduals, rows: np.ndarray, draws: Some) -> Any:
        cleaned, total = self._cleaned(residuals), 0.0
        for lag in range(self.ar.shape[-1]):
            which = rows - lag - 1
            past = np.where(
                self.excluded[which, None], cleaned[which, None], residuals.draws(which, draws)
            )
            total = total + self.ar[..., lag].ravel()[draws] * past
        return total

    def filtered(self, values: Any) -> Any:
        filtered = values[self.rows]
        for lag, weight in enumerate(self.ar.mean(axis=(0, 1)), start=1):
            filtered = filtered - weight * values[self.rows - lag]
        return filtered

    def mean_innovations(self, residuals: RawResiduals) -> np.ndarray:
        cleaned = self._cleaned(residuals)
        own = (residuals.mean - cleaned)[self.rows]
        return residuals.standardised(self.filtered(cleaned) + own)
