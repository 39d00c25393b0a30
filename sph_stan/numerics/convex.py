"""Penalised pseudo-Huber regression by a primal-dual Newton method.

Reweighted least squares crawls as the loss nears |r|, and plain Newton steps overshoot. Carrying
the score of each row as a dual variable gives steps that start as the first and end as the second.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse


def weighted_gram(z: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return Z'WZ, working in blocks of rows so that no copy of Z is made."""
    if sparse.issparse(z):
        return (z.T @ (sparse.diags_array(weight) @ z)).toarray()
    gram = np.zeros((z.shape[1], z.shape[1]))
    for first in range(0, len(z), 4096):
        block = z[first : first + 4096] * np.sqrt(weight[first : first + 4096, None])
        gram += block.T @ block
    return gram


def information_factor(z: np.ndarray, weight: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor of Z'WZ + diag(precision)."""
    try:
        return np.linalg.cholesky(weighted_gram(z, weight) + np.diag(precision))
    except np.linalg.LinAlgError:
        # If fewer rows than terms lie near the line, the sum rounds away what the others add.
        rows = np.vstack([z * np.sqrt(weight)[:, None], np.diag(np.sqrt(precision))])
        upper = linalg.qr(rows, mode="r")[0][: precision.size]
        return upper.T * np.sign(upper.diagonal())


def solve(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve a positive system whose diagonal may span many orders of magnitude."""
    size = np.sqrt(matrix.diagonal())
    scaled = matrix / (size[:, None] * size)
    scaled.flat[:: size.size + 1] += 1e-14
    return (np.linalg.solve(scaled, (target.T / size).T).T / size).T


def fit_pseudo_huber(
    z: np.ndarray,
    y: np.ndarray,
    corner: float,
    penalty: np.ndarray,
    start: np.ndarray | None = None,
    tolerance: float = 1e-3,
    tilt: float = 0.0,
    power: np.ndarray | float = 1.0,
    newton: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Minimise sum (sqrt(corner^2 + r^2) - tilt r) + sum penalty b^2 / 2 over b, with r = y - z b.

    Stops once no fitted value moves by more than `tolerance` corners. `power` multiplies each
    row's loss. Any `newton` gives a step from the rows' curvatures and the gradient.
    """
    coef = np.zeros(z.shape[1]) if start is None else start
    r = y - z @ coef
    dual = np.zeros(y.size)
    # The corner is sharpened by degrees, since a sharp one hides the way to the optimum.
    width = max(corner, float(np.partition(np.abs(r), r.size // 4)[r.size // 4]))
    for _ in range(200):
        root = np.sqrt(width**2 + r**2)
        psi = r / root
        gradient = (power * (psi - tilt)) @ z - penalty * coef
        for curvature in (np.maximum(1 - dual * psi, 1e-4) / root, 1 / root):
            if newton:
                step = newton(power * curvature, gradient)
            else:
                step = solve(weighted_gram(z, power * curvature) + np.diag(penalty), gradient)
            move = z @ step
            # The change in the objective, in a form that huge residuals do not round away.
            after = r - move
            change = -(power * move) @ ((r + after) / (root + np.sqrt(width**2 + after**2)) - tilt)
            if change + penalty @ (step * (coef + step / 2)) <= 0:
                break
        dual = np.clip(psi - curvature * move, -1, 1)
        coef, r = coef + step, after
        if width == corner and np.abs(move).max() <= tolerance * corner + 1e-13:
            break
        width = max(corner, width / 5)
    return coef
