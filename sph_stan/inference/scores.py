"""The pieces of a sandwich, for other software to put together.

They are by row of the design, and on the scale of least squares: under the L2 loss a row's score
is weight * residual * x, and the bread is the inverse of X'WX.
"""

import numpy as np

from sph_stan.inference.orthonormal import inlier_hats
from sph_stan.inference.sandwiches import sandwich_of
from sph_stan.posterior.record import Posterior


def _by_design_row(posterior: Posterior, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    padded = np.full((posterior.design.y.size, *values.shape[1:]), fill)
    padded[posterior.rows] = values
    return padded


def scores(posterior: Posterior) -> np.ndarray:
    """Return (row, term) of the scores, with zeros for a row that is not in the likelihood."""
    psi = np.where(posterior.counted, posterior.residuals.scores(posterior.residuals.errors), 0.0)
    z = posterior.whitened(posterior.columns)
    psi = psi * posterior.design.sampling_weights[posterior.rows]
    return _by_design_row(posterior, posterior.sigma * psi[:, None] * z)


def bread(posterior: Posterior) -> np.ndarray:
    return sandwich_of(posterior).bread()


def working_weights(posterior: Posterior) -> np.ndarray:
    """Return the hat matrix's weights: those given and a scale formula's, or 0 for an outlier."""
    return _by_design_row(posterior, posterior.laws.root_weight**2 * posterior.inliers)


def hat_values(posterior: Posterior) -> np.ndarray:
    return _by_design_row(posterior, inlier_hats(posterior))


def standardised_residuals(posterior: Posterior) -> np.ndarray:
    """Return each row's standardised error, corrected for its leverage.

    It is NaN for a row that is not modelled, or that alone decides a coefficient.
    """
    left = 1 - hat_values(posterior)
    errors = _by_design_row(posterior, posterior.residuals.errors, np.nan)
    return errors / np.sqrt(np.where(left > 1e-10, left, np.nan))
