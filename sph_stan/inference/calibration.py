"""How far the responses lie from their estimated means, as a regression on the design.

Without shrinkage, the calibrated mean is that of a gamma GLM with a log link.
The slopes are shrunk to zero by James and Stein's rule, so that where the errors are alike in
every row it stays as precise as the line.
"""

from dataclasses import dataclass

import numpy as np

from sph_stan import limits
from sph_stan.numerics import basis

_STEPS, _SETTLED = 50, 1e-6


@dataclass(frozen=True)
class Calibration:
    """A regression for the log of the factor that corrects each row's estimated mean."""

    centre: np.ndarray
    to_white: np.ndarray
    coef: np.ndarray
    covariance: np.ndarray  # of its sampling error, apart from that of the line

    def columns(self, x: np.ndarray) -> np.ndarray:
        """Return the regression's columns for the rows `x`: a constant, then `x` whitened."""
        return np.column_stack([np.ones(len(x)), (x - self.centre) @ self.to_white])

    def draws(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Return (column, draw) of the coefficients."""
        return rng.multivariate_normal(self.coef, self.covariance, size, method="eigh").T


def calibrate(
    x: np.ndarray, gaps: np.ndarray, pulls: np.ndarray, weights: np.ndarray
) -> Calibration:
    """Regress `gaps`, which are responses over their means, less 1.

    `pulls` (row, any) are the rows' influence on the line. What they predict of a gap is taken out,
    as the line's own posterior has it. Otherwise its error would count twice, and its prior would
    be undone.
    """
    weights = weights / weights.sum()
    centre, root = weights @ x, np.sqrt(weights)
    to_white = np.empty((0, 0))
    if centre.size:
        # A second pass restores the digits that nearly collinear columns lose in the first.
        to_white = basis.whitening(x - centre, weights)
        to_white = to_white @ basis.whitening((x - centre) @ to_white, weights)
    q, pulls = np.column_stack([np.ones(len(x)), (x - centre) @ to_white]), pulls - weights @ pulls

    def left(coef: np.ndarray) -> np.ndarray:
        own = (1 + gaps) * np.exp(-q @ coef) - 1
        return own - pulls @ np.linalg.lstsq(pulls * root[:, None], own * root, rcond=None)[0]

    coef = np.zeros(q.shape[1])
    for _ in range(_STEPS):
        step = (weights * left(coef)) @ q
        largest_move = np.abs(q @ step).max()
        coef += step / max(largest_move, 1.0)
        if largest_move < _SETTLED:
            break
    hat = np.minimum(weights * np.sum(q**2, axis=1), 0.9)
    influence = q * (weights * left(coef) / (1 - hat))[:, None]
    noise = np.sum(influence[:, 1:] ** 2)
    kept = np.full(
        coef.size, max(1 - limits.CAUTION * noise / max(coef[1:] @ coef[1:], 1e-300), 0.0)
    )
    coef, kept[0] = np.append(0.0, kept[1:] * coef[1:]), 1.0
    coef[0] = np.log1p(weights @ left(coef))
    return Calibration(centre, to_white, coef, (influence * kept).T @ (influence * kept))
