"""The bread of a quantile's sandwich, from the errors' density at the line.

The posterior's covariance is such a bread too, but it measures the density only within its own
width of the line. Where some rows are far more spread than the rest, that holds one or two of them.
So this is Powell's kernel estimate, with each row's bandwidth in proportion to its own spread.
"""

import numpy as np
from scipy import linalg, stats

from sph_stan.inference.error_shape import error_shape
from sph_stan.inference.orthonormal import row_lengths
from sph_stan.inference.penalty import penalty_curvature
from sph_stan.numerics.bandwidth import bandwidth
from sph_stan.numerics.columns import Columns
from sph_stan.posterior.record import Posterior


def quantile_bread(posterior: Posterior, q: Columns, r: np.ndarray) -> np.ndarray:
    """Return the matrix that takes a sum of scores on `q` to the coefficients."""
    counted, kept, shape = (
        posterior.counted,
        posterior.inliers[posterior.counted],
        error_shape(posterior),
    )
    errors, rows = posterior.residuals.errors[counted], posterior.rows[counted]
    spread = shape.spread(posterior.design.rows, rows)[:, 0] if shape else np.ones(rows.size)
    share = 2 * bandwidth(posterior.options.level, int(kept.sum()))
    width = spread * np.quantile(np.abs(errors / spread)[kept], share) / np.sqrt(3)
    # A row that decides much of the line is smoothed over the line's own sd at least.
    on_q = (np.asarray(posterior.draws.coef) - posterior.mean) @ r.T / posterior.sigma
    root = np.transpose(np.linalg.qr(on_q, mode="r")) / np.sqrt(len(on_q))
    width = np.maximum(
        width, np.sqrt((q @ root).row_squares()) / row_lengths(posterior) * kept + 1e-12
    )
    curvature = np.where(kept, 2 * stats.norm.pdf(errors, scale=width), 1.0)
    # The posterior counts as one row more, so that no direction is left without curvature.
    precision = q.scaled(np.sqrt(curvature)).gram() + np.linalg.pinv(root @ root.T) / kept.sum()
    precision += penalty_curvature(posterior, q)
    return posterior.sigma * linalg.solve_triangular(r, np.linalg.inv(precision))
