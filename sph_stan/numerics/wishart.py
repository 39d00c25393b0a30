"""The degrees of freedom of a sandwich's estimate of a whole covariance matrix.

They are those of the Wishart law with the same mean and total variance, were the errors independent
and normal: Pustejovsky and Tipton's approximation. For one contrast they are Satterthwaite's.
"""

import numpy as np

from sph_stan.numerics.sandwich import Corrected

_LARGEST_EXACT = 2000  # clusters times contrasts


def wishart_freedom(q: np.ndarray, found: Corrected, contrasts: np.ndarray) -> float:
    """`contrasts` (k, m) are orthonormal combinations of the coefficients on q."""
    m, g = contrasts.shape[1], found.q @ contrasts
    known = contrasts.T @ found.unseen @ contrasts
    if found.codes is None:
        kept = g * np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", q, q), 0.0))[:, None]
    else:
        kept = q @ contrasts  # CR2 restores just what the fit took
    expected = kept.T @ kept + (known if found.codes is None else 0.0)
    values, vectors = np.linalg.eigh(expected)
    whiten = vectors / np.sqrt(values)
    g, kept = g @ whiten, kept @ whiten
    codes = np.arange(len(q)) if found.codes is None else found.codes
    count = int(codes.max()) + 1
    if count * m > _LARGEST_EXACT and found.codes is None:
        variance = 2 * np.sum(np.sum(kept**2, axis=1) ** 2)
    else:
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        if count * m > _LARGEST_EXACT:  # so many clusters are all but independent
            own = (kept[rows].T @ kept[rows] for rows in members)
            variance = sum(np.sum(block**2) + np.trace(block) ** 2 for block in own)
        else:
            variance = _total_variance(q, g, members)
    return float(m * (m + 1) / variance) if variance > 1e-12 else np.inf


def _total_variance(q: np.ndarray, g: np.ndarray, members: list[np.ndarray]) -> float:
    """From the covariances (cluster, contrast, cluster, contrast) of the clusters' scores."""
    fitted = np.hstack([q[rows].T @ g[rows] for rows in members])
    products = -(fitted.T @ fitted).reshape(len(members), g.shape[1], len(members), g.shape[1])
    for i, rows in enumerate(members):
        products[i, :, i] += g[rows].T @ g[rows]
    crossed = np.einsum("isjt,itjs->", products, products)
    return float(crossed + np.sum(np.einsum("isjs->ij", products) ** 2))
