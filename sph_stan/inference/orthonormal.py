"""The whitened design of a fit's counted rows, as Z = Q R with orthonormal Q.

On Q nothing depends on units or on conditioning. Outlying rows do not pull the fit, so they have no
leverage. They keep a trace of length, which keeps R invertible.
"""

import numpy as np
from scipy import linalg, sparse

from sph_stan.inference.penalty import penalty_rows
from sph_stan.numerics.columns import Columns
from sph_stan.posterior.record import Posterior


def row_lengths(posterior: Posterior) -> np.ndarray:
    """Return each counted row's factor: the root of its sampling weight, or a trace of that."""
    trace = np.where(posterior.residuals.discounted[posterior.counted], 1e-4, 1.0)
    return trace * np.sqrt(sampling_weights(posterior))


def sampling_weights(posterior: Posterior) -> np.ndarray:
    return posterior.design.sampling_weights[posterior.rows[posterior.counted]]


def orthonormal_design(posterior: Posterior) -> tuple[Columns, np.ndarray]:
    """Return Q and R of the whitened design of the counted rows.

    With a penalty, R includes its rows, and Q lacks them.
    """
    design, counted, length = posterior.design, posterior.counted, row_lengths(posterior)
    penalty = penalty_rows(posterior)
    if not design.has_wide_factors:
        z = posterior.whitened(posterior.columns)[counted]
        values, r = np.linalg.qr(np.vstack([z * length[:, None], penalty]))
        return Columns.of(values[: len(z)]), r
    # Q stays a product, so that the dummies stay sparse. Centring keeps Z'Z well conditioned.
    centred, centre = design.x.as_sparse(intercept=design.intercept)
    z = posterior.residuals.whiten_sparse(centred)[counted]
    z = sparse.diags_array(length, format="csr") @ z
    r = linalg.cholesky((z.T @ z).toarray() + penalty.T @ penalty)
    q = Columns(z, linalg.solve_triangular(r, np.eye(len(r))))
    r[0] += r[0, 0] * centre
    return q, r


def triangular_factor(posterior: Posterior) -> np.ndarray:
    """Return R alone, of the inliers. Without wide factors, its rank may be deficient."""
    if posterior.design.has_wide_factors:
        return orthonormal_design(posterior)[1]
    return np.asarray(np.linalg.qr(posterior.whitened(posterior.columns)[posterior.inliers], "r"))


def inlier_hats(posterior: Posterior) -> np.ndarray:
    """Return each modelled row's hat value among the inliers, and 0 for any other row."""
    if posterior.design.has_wide_factors or posterior.has_penalty:
        hat = np.zeros(posterior.rows.size)
        hat[posterior.counted] = orthonormal_design(posterior)[0].row_squares()
        return np.minimum(hat, 1.0) * posterior.inliers
    z = posterior.whitened(posterior.columns) * posterior.inliers[:, None]
    lengths = np.linalg.norm(z, axis=0)
    return np.minimum(np.sum(linalg.orth(z / np.where(lengths > 0, lengths, 1.0)) ** 2, 1), 1.0)
