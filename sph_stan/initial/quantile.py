"""The first fit of a quantile, and the scale at which its working likelihood is calibrated.

Under the pinball loss at scale sigma, the posterior's covariance is sigma / (2 f) (X'X)^-1, where f
is the errors' density at the quantile. The estimate's is tau (1 - tau) / f^2 (X'X)^-1. So at
sigma = 2 tau (1 - tau) / f the data weigh against a prior, or a level, as much as they should.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.initial.line import FirstFit
from sph_stan.numerics.bandwidth import bandwidth
from sph_stan.numerics.convex import fit_pseudo_huber
from sph_stan.problem.scale import SMALLEST_SCALE, residual_scale
from sph_stan.problem.size import has_rows_to_spare
from sph_stan.problem.standardise import Problem
from sph_stan.problem.ties import smoothed

_CORNER = 0.01  # of the smoothed pinball loss, in scales


def _sparsity(residuals: np.ndarray, level: float) -> float:
    """Estimate one over the density of the residuals at their quantile."""
    width = bandwidth(level, residuals.size)
    low, high = np.quantile(residuals, [level - width, level + width])
    normal = np.sqrt(2 * np.pi) * np.exp(special.ndtri(level) ** 2 / 2)
    return float(
        max((high - low) / (2 * width), normal * residual_scale(residuals) / limits.DENSEST)
    )


def quantile_first_fit(
    problem: Problem, first_fit: FirstFit, level: float, step: float
) -> FirstFit:
    """Fit a quantile and its scale, starting from the `first_fit` of the centre.

    `step` is that of the response's grid, or 0.
    """
    smooth = smoothed(problem, step).y
    z, target = problem.z * problem.root_weight[:, None], smooth * problem.root_weight
    r, k = target - z @ first_fit.coef, z.shape[1]
    shift = np.quantile(r / problem.root_weight, level) * (np.arange(k) < problem.intercept)
    coef, scale = first_fit.coef + shift, residual_scale(r)
    if k and has_rows_to_spare(problem):
        flat = np.full(k, 1e-10 / scale)
        best = fit_pseudo_huber(z, target, _CORNER * scale, flat, coef, 0.3, 1 - 2 * level)
        coef, r = coef if first_fit.starts else best, target - z @ best
        r = r[np.argpartition(np.abs(r), k)[k:]]  # without the rows that it passes through
    elif first_fit.optimism is not None:
        r += first_fit.optimism
    else:
        r *= max(first_fit.sigma / scale, 1.0) if k else 1.0
    sigma = max(2 * level * (1 - level) * _sparsity(r, level), SMALLEST_SCALE)
    starts = tuple(start + shift for start in first_fit.starts)
    return replace(first_fit, coef=coef, sigma=sigma, starts=starts)
