"""The middle of a sandwich, with each row's or cluster's leverage taken out.

A fit leans towards its own rows, so their residuals understate their errors. Rows get HC3, and
clusters get Bell and McCaffrey's CR2. Degrees of freedom are Satterthwaite's. Columns `q` are
orthonormal throughout, so the hat matrix is q q'.
"""

from dataclasses import dataclass

import numpy as np

_ALL_LEVERAGE = 1 - 1e-5
_AS_GOOD_AS_NORMAL = 200.0  # degrees of freedom


@dataclass(frozen=True)
class Corrected:
    q: np.ndarray  # (n, k), each cluster's rows times (I - H)^-power
    codes: np.ndarray | None  # each row's cluster, or None if it is its own
    # (k, k) the part of q'q that some cluster fits exactly, whose variance no residual shows.
    unseen: np.ndarray

    def by_cluster(self, values: np.ndarray) -> np.ndarray:
        if self.codes is None:
            return values
        return np.column_stack([np.bincount(self.codes, column) for column in values.T])


def correct_rows(q: np.ndarray) -> Corrected:
    hat = np.einsum("ij,ij->i", q, q)
    alone = hat > _ALL_LEVERAGE
    factor = np.where(alone, 0.0, 1 / np.maximum(1 - hat, 1e-9))
    return Corrected(q * factor[:, None], None, q[alone].T @ q[alone])


def correct_clusters(q: np.ndarray, codes: np.ndarray) -> Corrected:
    """Clusters of one size are decomposed together."""
    corrected, unseen = np.empty_like(q), np.zeros((q.shape[1], q.shape[1]))
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    for size in np.unique(sizes):
        rows = order[sizes[codes[order]] == size].reshape(-1, size)
        u, s, vt = np.linalg.svd(q[rows], full_matrices=False)
        exact = s**2 > _ALL_LEVERAGE
        stretched = np.where(exact, 0.0, s / np.sqrt(np.maximum(1 - s**2, 1e-9)))
        corrected[rows] = (u * stretched[:, None]) @ vt
        unseen += vt[exact].T @ vt[exact]
    return Corrected(corrected, codes, unseen)


def degrees_of_freedom(q: np.ndarray, found: Corrected, contrast: np.ndarray) -> float:
    """Of the estimated variance of one combination of the coefficients on q."""
    v = found.q @ contrast
    own = found.by_cluster(v[:, None] ** 2)[:, 0]
    if not own.any():
        return np.inf
    known = contrast @ found.unseen @ contrast
    rough = (own.sum() + known) ** 2 / (own @ own)
    if rough > _AS_GOOD_AS_NORMAL:
        return float(rough)
    u = found.by_cluster(q * v[:, None])
    u, own = u[own > 1e-12 * own.max()], own[own > 1e-12 * own.max()]
    shared = np.einsum("ij,ij->i", u, u)
    squares = (
        own @ own - 2 * own @ shared + np.sum((u @ u.T if len(u) < len(q.T) else u.T @ u) ** 2)
    )
    return float(max((own.sum() - shared.sum() + known) ** 2 / max(squares, 1e-300), 1.0))
