"""A robust first estimate of a scale formula's coefficients."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sph_stan.problem.scale import inlier_weight, residual_scale
from sph_stan.problem.spread import scale_factor

_STRAIGHTEST, _ROUGHEST = 1.0, 10.0  # a smooth's sd, in standard errors of a mean and in logs
_ROUNDS = 12
_CLIP = 1.04  # a scale that counts each residual up to this size survives half being outliers
_CLIPPED_MEAN = special.chdtr(3, _CLIP**2) + _CLIP**2 * special.chdtrc(1, _CLIP**2)


def penalty_factors(
    terms: np.ndarray, size: np.ndarray, blocks: Sequence[np.ndarray]
) -> np.ndarray:
    """Return what each term is multiplied by, for a standard normal prior to suit its coefficient.

    That is 1, but in each of the `blocks` of bends it is their sd, by MacKay's update.
    """
    factors, least = np.ones(terms.shape[1]), _STRAIGHTEST / np.sqrt(2 * len(terms))
    for _ in range(_ROUNDS if blocks else 0):
        scaled, before = terms * factors, factors.copy()
        gamma = first_gamma(scaled, size)
        used = 1 - np.linalg.inv(2 * scaled.T @ scaled + np.eye(gamma.size)).diagonal()
        for own in blocks:
            ratio = np.sqrt(gamma[own] @ gamma[own] / max(used[own].sum(), 1e-9))
            factors[own] = np.clip(factors[own] * ratio, least, _ROUGHEST)
        if np.allclose(factors, before, rtol=0.05):
            break
    return factors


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
