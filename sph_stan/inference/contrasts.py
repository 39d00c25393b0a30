"""What a test of several combinations of the coefficients needs to know about the design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from sph_stan.inference.clusters import cluster_codes
from sph_stan.inference.covariance import marginal_parts
from sph_stan.inference.orthonormal import orthonormal_design
from sph_stan.inference.satterthwaite import Satterthwaite
from sph_stan.numerics.columns import Columns
from sph_stan.numerics.sandwich import Corrected, correct_clusters, correct_rows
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

    @cached_property
    def _inliers(self) -> np.ndarray:
        return self.posterior.counted & ~self.posterior.residuals.discounted

    @property
    def inlier_rows(self) -> int:
        return int(self._inliers.sum())

    @property
    def spare_rows(self) -> int:
        """The residual degrees of freedom: the number of inliers less the design's rank."""
        return self.inlier_rows - self.posterior.mean.size + self.unseen.shape[1]

    @cached_property
    def unseen(self) -> np.ndarray:
        """The combinations (term, count) of `unit_columns` that are zero in every row."""
        if any(note.kind in ("constant", "collinear") for note in self.posterior.notes):
            return linalg.null_space(self.unit_columns, RANK_TOLERANCE)
        return np.empty((self.posterior.mean.size, 0))

    @cached_property
    def r(self) -> np.ndarray:
        posterior = self.posterior
        if posterior.design.has_wide_factors:
            return orthonormal_design(posterior)[1]
        z = posterior.residuals.whiten(posterior.line.with_intercept(posterior.design.x))
        return np.asarray(np.linalg.qr(z[self._inliers], mode="r"))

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
        """Q, R, and Q corrected for leverage by row or by each clustering variable."""
        if self.posterior.levels:
            q, r, _, clusters = marginal_parts(self.posterior, self.cluster)
            return q, r, [correct_clusters(q, clusters)]
        posterior, (q, r) = self.posterior, orthonormal_design(self.posterior)
        if self.cluster is None:
            return q, r, [correct_rows(q)]
        rows = posterior.rows[posterior.counted]
        variables = cluster_codes(posterior.design, self.cluster)
        codes = [np.unique(variable[rows], return_inverse=True)[1] for variable in variables]
        return q, r, [correct_clusters(q, each) for each in codes]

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
        return Satterthwaite(self.posterior)

    def model_freedom(self, used: np.ndarray, weights: np.ndarray) -> float:
        """Return the degrees of freedom of such combinations under the posterior covariance."""
        if not self.posterior.levels:
            return np.inf if self.posterior.design.known_se else self.spare_rows
        contrasts = np.zeros((len(weights), self.posterior.mean.size))
        contrasts[:, used] = weights
        return self._satterthwaite.freedom(contrasts)
