"""The S-estimate: the coefficients whose residuals have the smallest robust scale.

It follows Salibian-Barrera and Yohai's fast algorithm: exact fits to many small subsets, a few
reweighting steps on the better ones, and more on the best. All candidates advance together.
"""

import numpy as np

from sph_stan.problem.s_scale import rough_s_scale, s_closeness, s_scale, s_step

_MOST_SUBSETS = 250
_SUBSET_WORK = 2e6  # subsets times terms cubed. With many terms hardly any subset is clean
_ROUNDS = ((20, 2), (3, 8))  # candidates kept, and the steps that each then takes
# A subset that lacks a factor's level says nothing of its effect, which then stays at the anchor's.
_ANCHORING = 1e-11


def _fit(q: np.ndarray, weighted: np.ndarray, y: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """Solve a weighted least squares problem for each candidate.

    `weighted` is (candidate, term, row), and holds q transposed, times the weights.
    """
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
    scale = rough_s_scale(residuals, k)
    for kept, steps in _ROUNDS:
        best = np.argsort(scale, kind="stable")[:kept]
        residuals, scale = residuals[best], scale[best]
        for _ in range(steps):
            weight = s_closeness(residuals, scale) ** 2
            coef = _fit(q, q.T * weight[:, None, :], y, anchor)
            residuals = y - coef @ q.T
            scale = s_step(residuals, scale, k)
    scale = s_scale(residuals, k)
    return coef[scale.argmin()], float(scale.min())
