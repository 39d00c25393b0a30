"""The bread of a sandwich where the loss is quadratic, and so needs no draws.

The draws' covariance has an error of about 1%. Where one direction's variance is thousands of
times the model's, as at a far row, that error would carry it into every other term.
"""

import numpy as np
from scipy import linalg

from sph_stan.numerics.columns import Columns
from sph_stan.posterior.record import Posterior


def has_exact_bread(posterior: Posterior) -> bool:
    """Return whether the fit is plain least squares, whose bread needs no draws.

    A fit that an earlier release saved keeps the bread with which it was reported.
    """
    options, errors = posterior.options, posterior.error_model
    quadratic = not options.family.robust or (errors.few_values and options.family.adaptive)
    plain = not (options.ar or posterior.levels or posterior.has_outlier_component)
    seen = posterior.design.is_observed
    return quadratic and plain and seen and options.prior.vague and errors.local_density


def exact_bread(posterior: Posterior, q: Columns, r: np.ndarray) -> np.ndarray:
    """Return the matrix that takes a sum of scores on `q` to the coefficients."""
    curvature = posterior.laws.typical_family.weights(
        posterior.residuals.errors[posterior.counted], 1.0, 0.0
    )[1]
    inner = np.linalg.inv(q.scaled(np.sqrt(curvature)).gram())
    return posterior.sigma * linalg.solve_triangular(r, inner)
