"""The whitened design of a fit's counted rows, as Z = Q R with orthonormal Q.

On Q nothing depends on units or on conditioning. Outlying rows do not pull the fit, so they have no
leverage. They keep a trace of length, which keeps R invertible.
"""

import numpy as np
from scipy import linalg, sparse

from sph_stan.numerics.columns import Columns
from sph_stan.posterior.record import Posterior


def row_lengths(posterior: Posterior) -> np.ndarray:
    """Return the factor of each counted row: 1, or a trace if it is discounted."""
    return np.where(posterior.residuals.discounted[posterior.counted], 1e-4, 1.0)


def orthonormal_design(posterior: Posterior) -> tuple[Columns, np.ndarray]:
    """Return Q and R of the whitened design of the counted rows."""
    design, counted, length = posterior.design, posterior.counted, row_lengths(posterior)
    if not design.has_wide_factors:
        z = posterior.residuals.whiten(posterior.line.with_intercept(design.x))[counted]
        values, r = np.linalg.qr(z * length[:, None])
        return Columns.of(values), r
    # Q stays a product, so that the dummies stay sparse. Centring keeps Z'Z well conditioned.
    centred, centre = design.x.as_sparse(intercept=design.intercept)
    z = (
        sparse.diags_array(length, format="csr")
        @ posterior.residuals.whiten_sparse(centred)[counted]
    )
    r = linalg.cholesky((z.T @ z).toarray())
    q = Columns(z, linalg.solve_triangular(r, np.eye(len(r))))
    r[0] += r[0, 0] * centre
    return q, r
