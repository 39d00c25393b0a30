"""How a survey drew its rows: their sampling weights and strata."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Survey:
    """Each row's sampling weight, which multiplies its loss, and its stratum."""

    weights: np.ndarray
    strata: np.ndarray  # codes from 0
    drawn: np.ndarray  # sampling units in the row's stratum before any row was left out, or 0

    def __getitem__(self, rows: np.ndarray) -> "Survey":
        return Survey(self.weights[rows], self.strata[rows], self.drawn[rows])


def resampled(rows: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Return `count` of the rows, each as often as its share of the `weights` calls for."""
    if not np.ptp(weights) and count == rows.size:
        return rows
    total = np.cumsum(weights)
    return rows[np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])]
