"""The whitened design of a fit's counted rows, as Z = Q R with orthonormal Q.

On Q nothing depends on units or on conditioning. Outlying rows do not pull the fit, so they have no
leverage. They keep a trace of length, which keeps R invertible.
"""

import numpy as np
from scipy import linalg, sparse

from sph_stan.design.compact import plain_part
from sph_stan.numerics.columns import Columns
from sph_stan.posterior.record import Posterior

_SWEEPS = 20  # of centring within the levels of several wide factors


def row_lengths(posterior: Posterior) -> np.ndarray:
    """Return each counted row's factor: the root of its sampling weight, or a trace of that."""
    trace = np.where(posterior.residuals.discounted[posterior.counted], 1e-4, 1.0)
    return trace * np.sqrt(sampling_weights(posterior))


def sampling_weights(posterior: Posterior) -> np.ndarray:
    return posterior.design.sampling_weights[posterior.rows[posterior.counted]]


def orthonormal_design(posterior: Posterior) -> tuple[Columns, np.ndarray]:
    """Return Q and R of the whitened design of the counted rows."""
    design, counted, length = posterior.design, posterior.counted, row_lengths(posterior)
    if not design.has_wide_factors:
        z = posterior.whitened(posterior.columns)[counted]
        values, r = np.linalg.qr(z * length[:, None])
        return Columns.of(values), r
    # Q stays a product, so that the dummies stay sparse. Centring keeps Z'Z well conditioned.
    centred, centre = design.x.as_sparse(intercept=design.intercept)
    z = posterior.residuals.whiten_sparse(centred)[counted]
    z = sparse.diags_array(length, format="csr") @ z
    r = linalg.cholesky((z.T @ z).toarray())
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
    if posterior.design.has_wide_factors:
        hat = np.zeros(posterior.rows.size)
        hat[posterior.counted] = orthonormal_design(posterior)[0].row_squares()
        return np.minimum(hat, 1.0) * posterior.inliers
    z = posterior.whitened(posterior.columns) * posterior.inliers[:, None]
    lengths = np.linalg.norm(z, axis=0)
    return np.minimum(np.sum(linalg.orth(z / np.where(lengths > 0, lengths, 1.0)) ** 2, 1), 1.0)


def free_columns(posterior: Posterior, inliers: np.ndarray) -> tuple[np.ndarray, ...]:
    """Describe the columns outside any wide factor.

    Return their coefficients' places, the whitened columns both centred and as they are, and the
    hat values that the wide factors take.
    """
    design, (x, places) = posterior.design, plain_part(posterior.design.x)
    if not design.has_wide_factors:
        z = posterior.whitened(x)[inliers]
        first = int(design.intercept)
        shift = first * np.append(np.zeros(first), x[~posterior.excluded][0])
        return np.arange(z.shape[1]), z - z[:, :1] * shift, z, np.zeros(len(z))
    root, z = (posterior.residuals.whiten(each)[inliers] for each in (np.ones(len(x)), x))
    cells = [held[inliers].astype(int) + 1 for _, held in design.x.factors()]
    totals = [np.bincount(own, root**2)[own] for own in cells]
    for _ in range(_SWEEPS if len(cells) > 1 else 1):
        for own, total in zip(cells, totals, strict=True):
            for column in z.T:
                column -= root * np.bincount(own, root * column)[own] / total
    return places + design.intercept, z, z, np.sum(root**2 / np.array(totals), axis=0)
