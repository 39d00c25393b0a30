"""Rotate predictors onto orthogonal columns, and name the ones that depend on each other."""

import numpy as np

from sph_stan.numerics.convex import weighted_gram

# A combination of standardised columns smaller than this is no more than rounding, as in R's lm.
RANK_TOLERANCE = 1e-7


def principal_axes(x: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Return orthonormal V (p, min(n, p)) that spans x's rows and makes x V nearly orthogonal."""
    n, p = x.shape
    if p > n:
        span = np.linalg.qr(x.T)[0]
        return span @ principal_axes(x @ span, weight)
    axes = np.linalg.eigh(weighted_gram(x, np.ones(n) if weight is None else weight))[1]
    # Eigenvectors have no sign of their own; fixing one keeps seeded draws the same in any units.
    return axes * np.where(np.cos(np.arange(p)) @ axes < 0, -1.0, 1.0)


def rotate(x: np.ndarray, axes: np.ndarray, *, intercept: bool) -> np.ndarray:
    """Return `x @ axes` in column-major order, after a column of ones for any intercept."""
    z = np.ones((len(x), axes.shape[1] + intercept), order="F")
    np.matmul(axes.T, x.T, out=z.T[int(intercept) :])
    return z


def whitening(z: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Return T such that the weighted columns of z T are orthonormal.

    Dependent columns of z add no column to T.
    """
    gram = weighted_gram(z, np.ones(len(z)) if weight is None else weight)
    size = np.sqrt(np.diag(gram))
    size[size == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    kept = values > 10 * RANK_TOLERANCE**2 * len(values)
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]


def hat_values(z: np.ndarray) -> np.ndarray:
    q = z @ whitening(z)
    return np.einsum("ij,ij->i", q, q)


def column_rms(x: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))


def dependent_columns(x: np.ndarray) -> np.ndarray:
    """Mark the non-zero columns that take part in an exact linear dependence.

    With no more rows than columns all of them do, so only copies of another column count.
    """
    n, p = x.shape
    rms = column_rms(x)
    if p < n:
        axes = principal_axes(x)
        null = axes[:, column_rms(x @ axes) < RANK_TOLERANCE]
        return (np.linalg.norm(null, axis=1) > 1e-4) & (rms > 0)
    probes = np.random.default_rng(0).standard_normal((3, n))
    marks = np.round(np.abs(probes @ x) / np.where(rms > 0, rms, 1), 7)
    _, group, count = np.unique(marks, axis=1, return_inverse=True, return_counts=True)
    return (count[group.ravel()] > 1) & (rms > 0)
