"""What a test of several combinations of the coefficients needs to know about the design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from sph_stan.inference.orthonormal import triangular_factor
from sph_stan.inference.sandwiches import corrected_design
from sph_stan.inference.satterthwaite import Satterthwaite
from sph_stan.inference.smooths import effective_terms
from sph_stan.numerics.columns import Columns
from sph_stan.numerics.sandwich import Corrected
from sph_stan.numerics.wishart import wishart_freedom
from sph_stan.posterior.record import Posterior

# Under these methods a variance rests on a few squared residuals, and not on all alike.
FROM_RESIDUALS = ("sandwich", "hac", "cluster")
RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Geometry:
    """The whitened design of the rows that pull the fit, as Z = Q R."""

    posterior: Posterior
    cluster: Any = None

    @property
    def inlier_rows(self) -> int:
        return int(self.posterior.inliers.sum())

    @cached_property
    def spare_rows(self) -> float:
        """The residual degrees of freedom: the number of inliers less the design's rank."""
        absorbed = self.posterior.design.absorbed
        taken = effective_terms(self.posterior) + (sum(absorbed.freedom) if absorbed else 0)
        return self.inlier_rows - taken + self.unseen.shape[1]

    @cached_property
    def unseen(self) -> np.ndarray:
        """The combinations (term, count) of `unit_columns` that are zero in every row."""
        if any(note.kind in ("constant", "collinear") for note in self.posterior.notes):
            return linalg.null_space(self.unit_columns, RANK_TOLERANCE)
        return np.empty((self.posterior.mean.size, 0))

    @cached_property
    def r(self) -> np.ndarray:
        return triangular_factor(self.posterior)

    @cached_property
    def unit_columns(self) -> np.ndarray:
        """R with the intercept taken out of the other columns, and each then of length 1 or 0."""
        centred, first = self.r.copy(), int(self.posterior.design.intercept)
        centred[:first, first:] = 0.0
        lengths = np.hypot.reduce(centred, axis=0)
        # A constant column is left with nothing but rounding.
        lengths[lengths <= 1e-13 * np.hypot.reduce(self.r, axis=0)] = np.inf
        return centred / lengths

    @cached_property
    def _sandwich(self) -> tuple[Columns, np.ndarray, list[Corrected]]:
        return corrected_design(self.posterior, self.cluster)

    def sandwich_freedom(self, used: np.ndarray, weights: np.ndarray) -> float:
        """Return a sandwich's degrees of freedom for some combinations of the coefficients.

        `weights` is (count, used), and `used` has the places of those coefficients.
        """
        q, r, parts = self._sandwich
        contrasts = np.zeros((len(r), len(weights)))
        contrasts[used] = weights.T
        on_q = np.linalg.qr(linalg.solve_triangular(r, contrasts, trans="T"))[0]
        return min(min(wishart_freedom(q, part, on_q), part.most_freedom) for part in parts)

    @cached_property
    def _satterthwaite(self) -> Satterthwaite:
        return Satterthwaite(self.posterior, lambda: self.spare_rows)

    def model_freedom(self, used: np.ndarray, weights: np.ndarray) -> float:
        """Return the degrees of freedom of such combinations under the posterior covariance."""

        contrasts = np.zeros((len(weights), self.posterior.mean.size))
        contrasts[:, used] = weights
        return self._satterthwaite.freedom(contrasts)
