"""A robust first estimate of a scale formula's coefficients."""

import numpy as np
from scipy import special

from sph_stan.problem.scale import inlier_weight, residual_scale
from sph_stan.problem.spread import scale_factor

_CLIP = 1.04  # a scale that counts each residual up to this size survives half being outliers
_CLIPPED_MEAN = special.chdtr(3, _CLIP**2) + _CLIP**2 * special.chdtrc(1, _CLIP**2)


def first_gamma(terms: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Estimate the coefficients by Fisher scoring on the absolute residuals `size`.

    The residuals are clipped at first, and then the outliers are left out.
    """
    design = np.column_stack([np.ones(len(terms)), terms])
    prior = np.diag(np.arange(design.shape[1]) > 0).astype(float)
    inverse = np.linalg.inv(2 * design.T @ design + prior)
    size, coef = size / residual_scale(size), np.zeros(design.shape[1])
    for clipped, steps in ((True, 60), (False, 15)):
        for _ in range(steps):
            e = np.minimum(size / scale_factor(design @ coef, 0.0), 1e3)
            if clipped:
                score = 2 * (np.minimum(e, _CLIP) ** 2 / _CLIPPED_MEAN - 1)
            else:
                score = inlier_weight(e / 1.25) * (e**2 - 1)
            step = inverse @ (score @ design - prior @ coef)
            coef += step
            if np.abs(step).max() < 2e-3:
                break
    return coef[1:]
