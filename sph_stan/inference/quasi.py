"""Widen a binomial or count fit for overdispersion, where no sandwich suits it."""

import numpy as np

from sph_stan import limits
from sph_stan.inference.free_columns import free_columns
from sph_stan.inference.overdispersion import inflation, pearson
from sph_stan.inference.penalty import information_parts, penalty_rows
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior
from sph_stan.posterior.rescaling import Rescaling

_SEPARATED = 1e-6  # A row with this share of the average information has no variance to widen.


def _root_and_inverse(posterior: Posterior, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return R, with R R' the covariance of the `moved` coefficients, and a left inverse of it.

    The curvature gives it where it can. The draws' chance correlations would carry a large
    widening into a separated term, which the prior decides.
    """
    if posterior.options.prior.vague and not posterior.has_levels:
        x = free_columns(posterior, posterior.inliers)[1]
        rows = np.vstack([x, penalty_rows(posterior)]) / posterior.sigma
        root = basis.whitening(rows)
        return root, (rows @ root).T @ rows
    centred = (posterior.draws.coef - posterior.mean) @ moved.T / np.sqrt(posterior.size - 1)
    inverse = basis.whitening(centred).T
    return centred.T @ (centred @ inverse.T), inverse


def _added_variance(posterior: Posterior, ratio: float) -> np.ndarray:
    """Return what the overdispersion adds to the variance of the coefficients' scores."""
    if posterior.has_levels:
        return (ratio - 1) * information_parts(posterior)[0]
    design, inliers = posterior.design, posterior.inliers
    copies, information = design.copies[inliers], posterior.laws.root_weight[inliers] ** 2
    excess = np.full(copies.size, ratio - 1)
    if copies.max() > 1 and pearson(posterior).is_clear:
        # A table of frequencies has rows enough to show each one's own variance.
        excess = posterior.residuals.errors[inliers] ** 2 / copies - 1
    excess *= (information > _SEPARATED * information.mean()) * design.sampling_weights[inliers]
    x = free_columns(posterior, inliers)[1] / posterior.sigma
    return (x.T * excess) @ x


def by_overdispersion(posterior: Posterior) -> Rescaling | None:
    """Multiply by the rows' overdispersion the part of the covariance that their errors give.

    The parts that the groups and the prior give stay as they are.
    """
    if (ratio := inflation(posterior)) < limits.NEGLIGIBLE_WIDENING:
        return None
    # The information is about columns that `free_columns` has moved to the first row's origin.
    design, moved = posterior.design, np.eye(posterior.mean.size)
    if design.intercept:
        moved[0, 1:] = design.x[~posterior.excluded][0]
    added = _added_variance(posterior, ratio)
    root, inverse = _root_and_inverse(posterior, moved)
    excess, axes = np.linalg.eigh(root.T @ added @ root)
    gain = root @ (axes * (np.sqrt(1 + excess.clip(0)) - 1)) @ axes.T @ inverse
    return Rescaling(np.arange(len(gain)), np.linalg.solve(moved, gain @ moved))
