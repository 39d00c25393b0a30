"""The middle of a sandwich, with each row's or cluster's leverage taken out.

A fit leans towards its own rows, so their residuals understate their errors. Rows get HC3, and
clusters get Bell and McCaffrey's CR2. Degrees of freedom are Satterthwaite's. Columns `q` are
orthonormal throughout, so the hat matrix is q q'.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sph_stan.numerics.columns import Columns

_ALL_LEVERAGE = 1 - 1e-5
_AS_GOOD_AS_NORMAL = 200.0  # degrees of freedom


@dataclass(frozen=True)
class Corrected:
    """The columns q, corrected for the leverage of each row or cluster."""

    q: Columns  # each cluster's rows times (I - H)^-power
    codes: np.ndarray | None  # each row's cluster, or None if it is its own
    # (k, k) the part of q'q that some cluster fits exactly, whose variance no residual shows.
    unseen: np.ndarray

    @property
    def most_freedom(self) -> float:
        """The number of clusters less one, and at least 1."""
        return float(max(self.q.shape[0] - 1 if self.codes is None else self.codes.max(), 1))

    def by_cluster(self, values: Columns) -> Columns:
        """Add up the rows of `values` within each cluster."""
        return values if self.codes is None else values.summed(self.codes)

    def meat(self, psi: np.ndarray) -> np.ndarray:
        """Return the sum of the outer products of the clusters' scores."""
        return self.by_cluster(self.q.scaled(psi)).gram()


@dataclass(frozen=True)
class Stratified(Corrected):
    """A survey's sampling units, which were drawn with replacement within strata."""

    strata: np.ndarray  # of each unit, from 0
    counts: np.ndarray  # of the units drawn in each stratum. Those with no row have a total of 0

    @property
    def most_freedom(self) -> float:
        return float(max(self.strata.size - self.strata.max() - 1, 1))

    def meat(self, psi: np.ndarray) -> np.ndarray:
        """Compare each unit with the others of its stratum, or if it is alone with zero."""
        totals, counts = self.by_cluster(self.q.scaled(psi)), self.counts
        between = np.where(counts > 1, 1 / np.maximum(counts - 1, 1), 0.0)
        of_units = totals.scaled(np.sqrt(1 + between)[self.strata]).gram()
        return of_units - totals.summed(self.strata).scaled(np.sqrt(between)).gram()


def within_strata(
    q: Columns, codes: np.ndarray, strata: np.ndarray, drawn: np.ndarray
) -> Stratified:
    """Return the units of a survey. One label in two strata names two units."""
    _, first, units = np.unique(strata * codes.size + codes, return_index=True, return_inverse=True)
    _, one, own = np.unique(strata[first], return_index=True, return_inverse=True)
    counts = np.maximum(np.bincount(own), drawn[first[one]])
    return Stratified(q, units, np.zeros((q.shape[1], q.shape[1])), own, counts)


def members_of(codes: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each cluster."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def correct_rows(q: Columns) -> Corrected:
    """Apply HC3's correction, which divides each row by one less its hat value."""
    hat = q.row_squares()
    alone = hat > _ALL_LEVERAGE
    factor = np.where(alone, 0.0, 1 / np.maximum(1 - hat, 1e-9))
    return Corrected(q.scaled(factor), None, q[alone].gram())


def _rescaling(hat: np.ndarray) -> np.ndarray:
    """Return CR2's factor for a direction in which a cluster has this leverage."""
    return np.where(hat > _ALL_LEVERAGE, 0.0, 1 / np.sqrt(np.maximum(1 - hat, 1e-9)))


def correct_clusters(q: Columns, codes: np.ndarray) -> Corrected:
    """Apply CR2's correction to the rows of each cluster."""
    correct = _correct_sparse_clusters if sparse.issparse(q.z) else _correct_dense_clusters
    return correct(q, codes)


def _correct_dense_clusters(columns: Columns, codes: np.ndarray) -> Corrected:
    """Apply CR2 to dense columns, decomposing all clusters of one size together."""
    q = columns.values()
    corrected, unseen = np.empty_like(q), np.zeros((q.shape[1], q.shape[1]))
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    for size in np.unique(sizes):
        rows = order[sizes[codes[order]] == size].reshape(-1, size)
        u, s, vt = np.linalg.svd(q[rows], full_matrices=False)
        corrected[rows] = (u * (s * _rescaling(s**2))[:, None]) @ vt
        exact = vt[s**2 > _ALL_LEVERAGE]
        unseen += exact.T @ exact
    return Corrected(Columns.of(corrected), codes, unseen)


def _correct_sparse_clusters(q: Columns, codes: np.ndarray) -> Corrected:
    """Apply CR2 to sparse columns, keeping each cluster within the columns that it uses."""
    single, hat = np.bincount(codes)[codes] == 1, q.row_squares()
    alone = q.scaled(single * _rescaling(hat)).z.tocoo()
    entries, exact = [(alone.data, alone.row, alone.col)], q[single & (hat > _ALL_LEVERAGE)].z
    inverse, unseen = q.mix @ q.mix.T, (exact.T @ exact).toarray()
    for rows in (rows for rows in members_of(codes) if rows.size > 1):
        part = q.z[rows]
        used = np.unique(part.indices)
        z, among = part[:, used].toarray(), np.ix_(used, used)
        span, within = np.linalg.qr(z)
        leverage, turn = np.linalg.eigh(within @ inverse[among] @ within.T)
        within = turn.T @ within
        corrected = (span @ turn * _rescaling(leverage)) @ within
        entries.append((corrected.ravel(), rows.repeat(used.size), np.tile(used, rows.size)))
        unseen[among] += within[leverage > _ALL_LEVERAGE].T @ within[leverage > _ALL_LEVERAGE]
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    z = sparse.csr_array((values, tuple(places)), q.z.shape)
    return Corrected(Columns(z, q.mix), codes, q.mix.T @ unseen @ q.mix)


def degrees_of_freedom(
    q: Columns, found: Corrected, contrast: np.ndarray, *, exact: bool = True
) -> float:
    """Return the degrees of freedom of the estimated variance of one contrast on q.

    Without `exact`, clusters count as independent, less one for the fit.
    """

    v = (found.q @ contrast[:, None]).values()[:, 0]
    own = v**2 if found.codes is None else np.bincount(found.codes, v**2)
    if not own.any():
        return np.inf
    known = contrast @ found.unseen @ contrast
    rough = (own.sum() + known) ** 2 / (own @ own)
    if rough > _AS_GOOD_AS_NORMAL or not exact:
        return float(rough if exact else max(rough - 1, 1.0))
    counted = own > 1e-12 * own.max()
    u, own = found.by_cluster(q.scaled(v))[counted], own[counted]
    shared = u.row_squares()
    squares = own @ own - 2 * own @ shared + u.gram_squares()
    return float(max((own.sum() - shared.sum() + known) ** 2 / max(squares, 1e-300), 1.0))
