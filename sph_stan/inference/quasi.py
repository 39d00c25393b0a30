"""Widen a binomial or count fit for overdispersion, where no sandwich suits it."""

import numpy as np

from sph_stan import limits
from sph_stan.design.outcomes import copies_of
from sph_stan.inference.free_columns import free_columns
from sph_stan.inference.overdispersion import inflation, pearson
from sph_stan.inference.penalty import information_parts, penalty_rows
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior
from sph_stan.posterior.rescaling import Rescaling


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


def by_overdispersion(posterior: Posterior) -> Rescaling | None:
    """Multiply by the rows' overdispersion the part of the covariance that their errors give.

    The parts that the groups and the prior give stay as they are.
    """
    if (ratio := inflation(posterior)) < limits.NEGLIGIBLE_WIDENING:
        return None
    # The information is about columns that `free_columns` has moved to the first row's origin.
    design, moved, inliers = posterior.design, np.eye(posterior.mean.size), posterior.inliers
    if design.intercept:
        moved[0, 1:] = design.x[~posterior.excluded][0]
    added, copies = (ratio - 1) * information_parts(posterior)[0], copies_of(design)[inliers]
    if copies.max() > 1 and not posterior.has_levels and pearson(posterior).is_clear:
        # A table of frequencies has rows enough to show each one's own variance.
        x = free_columns(posterior, inliers)[1]
        added = (x.T * (posterior.residuals.errors[inliers] ** 2 / copies - 1)) @ x
    root, inverse = _root_and_inverse(posterior, moved)
    excess, axes = np.linalg.eigh(root.T @ added @ root)
    gain = root @ (axes * (np.sqrt(1 + excess.clip(0)) - 1)) @ axes.T @ inverse
    return Rescaling(np.arange(len(gain)), np.linalg.solve(moved, gain @ moved))
