"""A grouped fit as generalised least squares, at a central value of its variances.

Everything is whitened for weights and autoregression, and in units of the errors' effective sd:
that at which least squares would weigh the rows against the levels as the fit's loss does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sph_stan.advice import option
from sph_stan.design.design import Grouping
from sph_stan.errors import InputError
from sph_stan.model.serial import is_constant_within
from sph_stan.numerics.sandwich import members_of
from sph_stan.posterior.fitted_levels import FittedLevels
from sph_stan.posterior.record import Posterior

_OUTLYING_LEVEL = 1e4  # times an ordinary level's variance


def why_no_clusters(groupings: tuple[Grouping, ...], variables: list[np.ndarray]) -> str | None:
    """Return the reason why these clusters do not suit the groupings, or None."""
    if groupings and len(variables) > 1:
        return "with group terms it takes one cluster variable, and not two"
    for grouping in groupings:
        if not is_constant_within(variables[0], grouping.rows.codes):
            return (
                f"each level of the group term of {grouping.name!r} must lie within one cluster. "
                "Cluster by it or by something coarser, or fit it as a fixed factor"
            )
    return None


def require_nested(groupings: tuple[Grouping, ...], variables: list[np.ndarray]) -> None:
    """Refuse clusters that split a level of a grouping, or two-way clusters with groupings."""
    if why := why_no_clusters(groupings, variables):
        raise InputError(option("cluster") + f" is not valid here: {why}.")


def _central_root(levels: FittedLevels) -> np.ndarray:
    """Return a root of the effects' covariance, from the median sds and the mean correlations."""
    sd = levels.sd
    correlation = np.mean(levels.covariance / sd[:, None] / sd[..., None], axis=0)
    return np.median(sd, axis=0)[:, None] * np.linalg.cholesky(correlation)


@dataclass(frozen=True)
class Marginal:
    """The model y = X beta + Z R u + e of the inliers, with u and e standard normal."""

    posterior: Posterior

    @cached_property
    def curvature(self) -> float:
        """The mean derivative of the rows' scores."""
        posterior, law = self.posterior, self.posterior.laws.typical_family
        # A draw's residuals are as large as the errors, which those at the mean are not.
        last = np.array([posterior.size - 1])
        errors = posterior.residuals.error_draws(slice(None), last)[posterior.inliers, 0]
        blur = posterior.mean.size / errors.size
        return float(np.mean(law.weights(errors, 1.0, blur)[1]))

    @cached_property
    def sd(self) -> float:
        """The errors' effective sd."""
        return self.posterior.sigma / np.sqrt(self.curvature)

    @cached_property
    def x(self) -> np.ndarray:
        return self.posterior.whitened(self.posterior.columns)[self.posterior.inliers] / self.sd

    @cached_property
    def z(self) -> sparse.csr_array:
        """The groupings' columns, each term's levels together."""
        parts = []
        for levels in self.posterior.levels.values():
            rows, count = levels.grouping.rows, len(levels.grouping.levels)
            places = np.arange(rows.codes.size), rows.codes
            parts += [sparse.csr_array((v, places), (v.size, count)) for v in rows.columns.T]
        z = self.posterior.residuals.whiten_sparse(sparse.hstack(parts, format="csr"))
        return sparse.csr_array(z[self.posterior.inliers] / self.sd)

    @cached_property
    def root(self) -> sparse.csr_array:
        """R, a root of the effects' covariance that leaves an outlying level all but free."""
        blocks = []
        for levels in self.posterior.levels.values():
            outlier = levels.outlying[1] > 0.5
            looseness = sparse.diags_array(np.where(outlier, np.sqrt(_OUTLYING_LEVEL), 1.0))
            blocks.append(sparse.kron(_central_root(levels), looseness))
        return sparse.csr_array(sparse.block_diag(blocks))

    def whitened(self, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return X and the working residuals, each whitened by the marginal covariance.

        `clusters` has a code for each inlier, and each cluster holds whole levels.
        """
        posterior, scaled = self.posterior, self.z @ self.root
        effects = np.concatenate([levels.mean.ravel() for levels in posterior.levels.values()])
        scores = posterior.residuals.scores(posterior.residuals.errors)[self.posterior.inliers]
        both = np.column_stack([self.x, self.z @ effects + scores / np.sqrt(self.curvature)])
        for rows in members_of(clusters):
            part = scaled[rows]
            u, s, _ = np.linalg.svd(part[:, np.unique(part.indices)].toarray(), full_matrices=False)
            both[rows] -= u * (1 - (1 + s**2) ** -0.5) @ (u.T @ both[rows])
        x, residuals = both[:, :-1], both[:, -1]
        if posterior.has_penalty:  # which a fit without their penalty would follow too far
            return x, residuals
        return x, residuals - x @ np.linalg.lstsq(x, residuals, rcond=None)[0]
