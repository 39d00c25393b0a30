"""The degrees of freedom of a sandwich's estimate of a whole covariance matrix.

They are those of the Wishart law with the same mean and total variance, were the errors independent
and normal: Pustejovsky and Tipton's approximation. For one contrast they are Satterthwaite's.
"""

import numpy as np

from sph_stan.numerics.columns import Columns
from sph_stan.numerics.sandwich import Corrected, Stratified, degrees_of_freedom, members_of

_LARGEST_EXACT = 2000  # clusters times contrasts


def wishart_freedom(q: Columns, found: Corrected, contrasts: np.ndarray) -> float:
    """Return the degrees of freedom of the estimated covariance of several contrasts.

    `contrasts` (k, m) are orthonormal combinations of the coefficients on q.
    """
    if contrasts.shape[1] == 1 and isinstance(found, Stratified):  # which has no CR2 correction
        return degrees_of_freedom(q, found, contrasts[:, 0])
    m, g = contrasts.shape[1], found.q @ contrasts
    known = contrasts.T @ found.unseen @ contrasts
    if found.codes is None:
        kept = g.scaled(np.sqrt(np.maximum(1 - q.row_squares(), 0.0)))
    else:
        kept = q @ contrasts  # CR2 restores just what the fit took
    expected = kept.gram() + (known if found.codes is None else 0.0)
    values, vectors = np.linalg.eigh(expected)
    whiten = vectors / np.sqrt(values)
    g, kept = g @ whiten, kept @ whiten
    codes = np.arange(q.shape[0]) if found.codes is None else found.codes
    count = int(codes.max()) + 1
    if count * m > _LARGEST_EXACT and found.codes is None:
        variance = 2 * np.sum(kept.row_squares() ** 2)
    elif count * m > _LARGEST_EXACT:  # so many clusters are all but independent
        variance = sum(kept[rows].gram_squares() for rows in members_of(codes))
        variance += np.sum(np.bincount(codes, kept.row_squares()) ** 2)
    else:
        variance = _total_variance(q, g, members_of(codes))
    return float(m * (m + 1) / variance) if variance > 1e-12 else np.inf


def _total_variance(q: Columns, g: Columns, members: list[np.ndarray]) -> float:
    """Return the sum of the variances of the estimated covariance matrix's entries.

    It comes from the covariances (cluster, contrast, cluster, contrast) of the clusters' scores.
    """
    fitted = np.hstack([q[rows].cross(g[rows]) for rows in members])
    products = -(fitted.T @ fitted).reshape(len(members), g.shape[1], len(members), g.shape[1])
    for i, rows in enumerate(members):
        products[i, :, i] += g[rows].gram()
    crossed = np.einsum("isjt,itjs->", products, products)
    return float(crossed + np.sum(np.einsum("isjs->ij", products) ** 2))
