"""The S-estimate: the coefficients whose residuals have the smallest robust scale.

It follows Salibian-Barrera and Yohai's fast algorithm: exact fits to many small subsets, a few
reweighting steps on the better ones, and more on the best. All candidates advance together.
"""

import numpy as np

from sph_stan.start.scale import SMALLEST_SCALE

_REACH = 1.54764  # of the bisquare that breaks down at half the rows, in normal sds
_MOST_SUBSETS = 250
_SUBSET_WORK = 2e6  # subsets times terms cubed. With many terms hardly any subset is clean
_ROUNDS = ((20, 2), (3, 8))  # candidates kept, and the steps that each then takes
# A subset that lacks a factor's level says nothing of its effect, which then stays at the anchor's.
_ANCHORING = 1e-11


def _closeness(residuals: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The bisquare's weight is its square, and its loss is one less its cube."""
    return 1 - np.minimum(np.abs(residuals) / (_REACH * scale[..., None]), 1.0) ** 2


def _rescale(residuals: np.ndarray, scale: np.ndarray, terms: int) -> np.ndarray:
    close = _closeness(residuals, scale)
    loss = np.sum(1 - close * close * close, axis=-1)
    scale = scale * np.sqrt(2 * loss / (residuals.shape[-1] - terms))
    return np.maximum(scale, SMALLEST_SCALE)


def _rough_scale(residuals: np.ndarray, terms: int) -> np.ndarray:
    middle = (residuals.shape[-1] + terms) // 2
    median = np.partition(np.abs(residuals), middle, axis=-1)[..., middle]
    return np.maximum(median / 0.6745, SMALLEST_SCALE)


def s_scale(residuals: np.ndarray, terms: int) -> np.ndarray:
    """Along the last axis."""
    scale = _rough_scale(residuals, terms)
    for _ in range(8):
        scale = _rescale(residuals, scale, terms)
    return scale


def _fit(q: np.ndarray, weighted: np.ndarray, y: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """Stacked least squares. `weighted` is (candidate, term, row): q transposed, with weights."""
    gram = weighted @ q + _ANCHORING * np.eye(anchor.size)
    return np.linalg.solve(gram, weighted @ y[..., None] + _ANCHORING * anchor[:, None])[..., 0]


def s_estimate(q: np.ndarray, y: np.ndarray, anchor: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the coefficients and their scale.

    `q` has orthonormal columns, and `anchor` is a fit that is robust in the response.
    """
    n, k = q.shape
    count = min(_MOST_SUBSETS, int(_SUBSET_WORK / k**3))
    rows = np.random.default_rng(0).integers(n, size=(count, k + (k > 2)))
    subsets = q[rows]
    coef = np.vstack([anchor, _fit(subsets, subsets.swapaxes(1, 2), y[rows], anchor)])
    residuals = y - coef @ q.T
    scale = _rough_scale(residuals, k)
    for kept, steps in _ROUNDS:
        best = np.argsort(scale, kind="stable")[:kept]
        residuals, scale = residuals[best], scale[best]
        for _ in range(steps):
            weight = _closeness(residuals, scale) ** 2
            coef = _fit(q, q.T * weight[:, None, :], y, anchor)
            residuals = y - coef @ q.T
            scale = _rescale(residuals, scale, k)
    scale = s_scale(residuals, k)
    return coef[scale.argmin()], float(scale.min())
