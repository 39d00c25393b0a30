"""What a test of several combinations of the coefficients needs to know about the design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sph_stan.inference.clusters import cluster_codes
from sph_stan.numerics.sandwich import Corrected, correct_clusters, correct_rows
from sph_stan.numerics.wishart import wishart_freedom
from sph_stan.posterior.record import Posterior

# Their variances come from a few squared residuals each, and not from all alike.
FROM_RESIDUALS = ("sandwich", "hac", "cluster")


@dataclass(frozen=True)
class Geometry:
    """The whitened design of the rows that pull the fit, as Z = Q R."""

    posterior: Posterior
    cluster: Any = None

    @cached_property
    def _sound(self) -> np.ndarray:
        return self.posterior.counted & ~self.posterior.discounted

    def _z(self) -> np.ndarray:
        posterior = self.posterior
        z = posterior.whiten(posterior.with_intercept(posterior.design.x))
        return z[self._sound]

    @property
    def spare_rows(self) -> int:
        return int(self._sound.sum()) - self.posterior.mean.size

    @cached_property
    def r(self) -> np.ndarray:
        return np.asarray(np.linalg.qr(self._z(), mode="r"))

    @cached_property
    def _sandwich(self) -> tuple[np.ndarray, np.ndarray, list[Corrected]]:
        """As in `covariance`, a wild row has all but no length, which keeps R invertible."""
        posterior = self.posterior
        z = posterior.whiten(posterior.with_intercept(posterior.design.x))
        q, r = np.linalg.qr((z * np.where(self._sound, 1.0, 1e-4)[:, None])[posterior.counted])
        if self.cluster is None:
            return q, r, [correct_rows(q)]
        rows = posterior.rows[posterior.counted]
        variables = cluster_codes(posterior.design, self.cluster)
        codes = [np.unique(variable[rows], return_inverse=True)[1] for variable in variables]
        return q, r, [correct_clusters(q, each) for each in codes]

    def sandwich_freedom(self, contrasts: np.ndarray) -> float:
        """That of a sandwich's estimate of the covariance of `contrasts` (count, term)."""
        q, r, parts = self._sandwich
        on_q = np.linalg.qr(np.linalg.solve(r.T, contrasts.T))[0]
        return min(wishart_freedom(q, part, on_q) for part in parts)
