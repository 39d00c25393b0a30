"""A first fit for many columns: a ridge whose penalty has the highest marginal likelihood.

Such a fit can pass through any row, so each row is judged by how well the others predict it. The
scale is that of those errors, and is at least as large as the noise.
"""

import numpy as np

from sph_stan.initial.line import FirstFit, fit_partial
from sph_stan.numerics.basis import column_rms, whitening
from sph_stan.numerics.components import component_axes
from sph_stan.problem.scale import inlier_weight, residual_scale
from sph_stan.problem.standardise import Problem
from sph_stan.problem.whitening import whiten

_ROUNDS = 12
_TRIMMED = 0.1  # of the responses at each end, for the second start
_RATIOS = np.geomspace(1e-3, 1e6, 37)  # of the variance of the line to that of the noise


def _smoothing(sizes: np.ndarray, along: np.ndarray, rest: float, freedom: int) -> np.ndarray:
    """Return the share of each component that is fitted, under the best ratio.

    `along` is the response on the unit components, and `rest` its sum of squares beside them.
    """
    variances = 1 + _RATIOS[:, None] * sizes / (sizes.sum() or 1.0) * freedom
    squares = np.sum(along**2 / variances, axis=1) + rest + 1e-300
    # The last term is a half-Cauchy prior on the ratio's root, which settles a flat likelihood.
    fit = -(np.log(variances).sum(axis=1) + freedom * np.log(squares)) / 2
    return 1 - 1 / variances[np.argmax(fit + np.log(np.sqrt(_RATIOS) / (1 + _RATIOS)))]


def fit_ridge(
    z: np.ndarray, y: np.ndarray, forced: np.ndarray, robust: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and the leave-one-out errors. The `forced` terms are not shrunk."""

    def trust(errors: np.ndarray) -> np.ndarray | float:
        """Return each row's weight, which is near 0 for an outlier."""
        return inlier_weight(np.abs(errors) / residual_scale(errors)) if robust else 1.0

    to_forced = whitening(z[:, forced])
    q, size = z[:, forced] @ to_forced, column_rms(z)[~forced]
    x = z[:, ~forced]
    x /= np.where(size > 0, size, 1.0)
    shared = q.T @ x
    x -= q @ shared
    axes = component_axes(x)
    units = x @ axes
    sizes = np.einsum("ij,ij->j", units, units)
    units /= np.sqrt(sizes)

    def settle(working: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the errors, the working response and the fit on the unit components."""
        for _ in range(_ROUNDS if robust else 1):
            left = working - q @ (q.T @ working)
            along = left @ units
            rest, freedom = max(left @ left - along @ along, 0.0), max(y.size - q.shape[1], 1)
            share = _smoothing(sizes, along, rest, freedom)
            hat = np.einsum("ij,ij,j->i", units, units, share) + np.sum(q**2, axis=1)
            unexplained = (left - units @ (share * along)) / np.maximum(1 - hat, 1e-9)
            errors = y - working + unexplained
            # An outlier's response gives way to its prediction, by halves so that none swings.
            working = (working + y - (1 - trust(errors)) * errors) / 2
        return errors, working, share * along

    on_forced = q @ (q.T @ (y * trust(y)))
    fits = [settle(on_forced + (y - on_forced) * trust(y))]
    if robust:
        # The far responses may be a group that the columns explain, as weekends are.
        fits.append(settle(y.clip(*np.quantile(y, [_TRIMMED, 1 - _TRIMMED]))))
    least = min(residual_scale(fit[0]) for fit in fits)
    errors, working, fitted = min(fits, key=lambda fit: np.log(np.hypot(least, fit[0])).sum())
    coef, slopes = np.zeros(forced.size), axes @ (fitted / np.sqrt(sizes))
    coef[~forced] = slopes / np.where(size > 0, size, 1.0)
    coef[forced] = to_forced @ (q.T @ working - shared @ slopes)
    return coef, errors


def ridge_first_fit(problem: Problem, forced: np.ndarray) -> FirstFit:
    """Fit a robust ridge and any autoregression. The scale is that of the leave-one-out errors."""
    problem, partial = problem.without_repeats(), np.zeros(problem.ar)
    for _ in range(max(problem.dependence.rounds, 1)):
        z, y = (whiten(problem, values, partial) for values in (problem.z, problem.y))
        coef, errors = fit_ridge(z, y, forced)
        residuals = problem.y - problem.z @ coef
        partial = fit_partial(problem, residuals, residual_scale(residuals))
    optimism = np.zeros(problem.y.size)
    optimism[problem.rows] = errors - (y - z @ coef)
    return FirstFit(coef, residual_scale(errors), partial, optimism=optimism)
