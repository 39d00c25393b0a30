"""The pieces of a sandwich, for other software to put together.

They are by row of the design, and on the scale of least squares: under the L2 loss a row's score
is weight * residual * x, and the bread is the inverse of X'WX.
"""

import numpy as np
from scipy import linalg

from sph_stan.inference.covariance import covariance
from sph_stan.inference.exact_bread import exact_bread, has_exact_bread
from sph_stan.inference.given_phi import GivenPhi
from sph_stan.inference.orthonormal import orthonormal_design
from sph_stan.inference.quantile_density import has_own_bread, quantile_bread
from sph_stan.posterior.record import Posterior


def _whitened(posterior: Posterior) -> np.ndarray:
    return posterior.residuals.whiten(posterior.line.with_intercept(posterior.design.x))


def _pulling(posterior: Posterior) -> np.ndarray:
    return posterior.counted & ~posterior.residuals.discounted


def _by_design_row(posterior: Posterior, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    padded = np.full((posterior.design.y.size, *values.shape[1:]), fill)
    padded[posterior.rows] = values
    return padded


def scores(posterior: Posterior) -> np.ndarray:
    """Return (row, term) of the scores, with zeros for a row that is not in the likelihood."""
    psi = np.where(posterior.counted, posterior.residuals.scores(posterior.residuals.errors), 0.0)
    return _by_design_row(posterior, posterior.sigma * psi[:, None] * _whitened(posterior))


def bread(posterior: Posterior) -> np.ndarray:
    if posterior.dependence.is_exact_series:
        return GivenPhi.of(posterior, *orthonormal_design(posterior)).bread / posterior.sigma**2
    if has_own_bread(posterior) or has_exact_bread(posterior):
        q, r = orthonormal_design(posterior)
        own = quantile_bread if has_own_bread(posterior) else exact_bread
        return linalg.solve_triangular(r, own(posterior, q, r).T) / posterior.sigma
    return covariance(posterior, "posterior").matrix / posterior.sigma**2


def working_weights(posterior: Posterior) -> np.ndarray:
    """Return the hat matrix's weights: those given and a scale formula's, or 0 for an outlier."""
    return _by_design_row(posterior, posterior.laws.root_weight**2 * _pulling(posterior))


def hat_values(posterior: Posterior) -> np.ndarray:
    if posterior.design.has_wide_factors:
        hat = np.zeros(posterior.rows.size)
        hat[posterior.counted] = orthonormal_design(posterior)[0].row_squares()
        return np.minimum(hat, 1.0) * _pulling(posterior)
    z = _whitened(posterior) * _pulling(posterior)[:, None]
    lengths = np.linalg.norm(z, axis=0)
    basis = linalg.orth(z / np.where(lengths > 0, lengths, 1.0))
    return _by_design_row(posterior, np.minimum(np.sum(basis**2, axis=1), 1.0))


def standardised_residuals(posterior: Posterior) -> np.ndarray:
    """Return each row's standardised error, corrected for its leverage.

    It is NaN for a row that is not modelled, or that alone decides a coefficient.
    """
    left = 1 - hat_values(posterior)
    errors = _by_design_row(posterior, posterior.residuals.errors, np.nan)
    return errors / np.sqrt(np.where(left > 1e-10, left, np.nan))
