"""The Bayesian R-squared of Gelman, Goodrich, Gabry and Vehtari, among the inliers."""

import numpy as np

from sph_stan import limits
from sph_stan.inference.heterogeneity import explained_share, has_random_effects
from sph_stan.model.families.quantile import pinball
from sph_stan.posterior.record import Posterior
from sph_stan.problem.scale import residual_scale
from sph_stan.support.memory import blocks

_MOST_ROWS = 4000


def _counted(posterior: Posterior, residuals: np.ndarray, outlying: np.ndarray) -> np.ndarray:
    """Mark the rows that R-squared counts, which are neither outliers nor echoes of one.

    Under autoregression an outlier echoes through rows whose own innovations are ordinary.
    """
    if not (posterior.dependence.persists and outlying.any()):
        return ~outlying
    weight = posterior.laws.root_weights(posterior.design.rows, slice(None), None)
    size = np.abs(residuals) * weight[:, 0]
    return ~outlying & (size < limits.ECHO * residual_scale(size[~outlying]))


def _pinball_share(
    posterior: Posterior, rows: np.ndarray, level: float, draws: np.ndarray
) -> np.ndarray:
    """Return the share of a constant's pinball loss that the line removes (Koenker and Machado)."""
    rows = rows[:: rows.size // (5 * _MOST_ROWS) + 1]
    y, loss = posterior.design.net_response[rows], 0.0
    weight = posterior.laws.root_weight[rows] * posterior.design.sampling_weights[rows]
    order = np.argsort(y)  # NumPy's quantile takes weights only from version 2.
    flat = y[order[np.searchsorted(np.cumsum(weight[order]) / weight.sum(), level)]]
    for block in blocks(rows.size, max(draws.size, posterior.mean.size)):
        loss += weight[block] @ pinball(posterior.residuals.draws(rows[block], draws), level)
    return np.asarray(1 - loss / (weight @ pinball(y - flat, level)))


def _law_variance(posterior: Posterior, draws: np.ndarray) -> np.ndarray:
    """Return, for each of `draws`, the ordinary errors' variance over the squared mean scale."""
    steps = np.linspace(-5, 5, 201)[:, None]
    errors = np.sinh(steps)
    mass = np.exp(posterior.laws.ordinary(draws).log_density(errors)) * np.cosh(steps)
    scales = posterior.draws.sigma.ravel()[draws] / posterior.sigma
    return np.asarray(scales**2 * np.sum(mass * errors**2, axis=0) / mass.sum(axis=0))


def r_squared(posterior: Posterior, outlying: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return, for each of `draws`, var(line) / (var(line) + the mean squared residual).

    Both are exact at the posterior mean. Among very many rows, the little that a draw adds to them
    is measured on a sample. Censored rows have no residuals, so there the errors' law stands in.
    """
    if has_random_effects(posterior):
        return explained_share(posterior, draws)
    design, sigma = posterior.design, posterior.sigma
    mean_line = posterior.line.mean(design.rows)
    residuals = (posterior.residuals.response - mean_line) / sigma
    rows = np.flatnonzero(_counted(posterior, residuals, outlying))
    if not rows.size:
        return np.full(draws.size, np.nan)
    if level := posterior.options.quantile:
        return _pinball_share(posterior, rows, level, draws)
    weights = design.sampling_weights * (1.0 if design.weights is None else design.weights)
    line = (mean_line if design.offset is None else mean_line - design.offset) / sigma
    line -= np.average(line[rows], weights=weights[rows])
    # Near a unit root the level is hardly known, so a series' residuals count about their own mean.
    centred = posterior.dependence.persists and design.intercept
    residuals -= centred * np.average(residuals[rows], weights=weights[rows])
    explained = np.average(line[rows] ** 2, weights=weights[rows])
    unexplained = np.average(residuals[rows] ** 2, weights=weights[rows])
    of_law = None
    if not design.is_observed:
        spread = np.average(posterior.laws.root_weight[rows] ** -2.0, weights=weights[rows])
        of_law = spread * _law_variance(posterior, draws)

    shares = weights[rows] / weights[rows].sum()
    if rows.size > _MOST_ROWS:
        # Far rows move most with a draw, so they are sampled more often and count for less.
        chance = shares * (1 + line[rows] ** 2 / (explained or 1.0))
        chance /= chance.sum()
        picked = np.random.default_rng(0).choice(rows.size, _MOST_ROWS, p=chance)
        rows, shares = rows[picked], shares[picked] / chance[picked] / _MOST_ROWS
        # The residuals are nearly orthogonal to any shift, which a sample would hide in noise.
        residuals = np.zeros_like(residuals)
    moments = np.zeros((4, draws.size))
    for block in blocks(rows.size, max(draws.size, posterior.mean.size)):
        some, share = rows[block], shares[block]
        shift = (posterior.line.draws(design.rows, some, draws) - mean_line[some, None]) / sigma
        moments[:3] += (share * np.array([np.ones(some.size), line[some], residuals[some]])) @ shift
        moments[3] += share @ shift**2
    mean_shift, with_line, with_residuals, square = moments
    explained = np.maximum(explained + 2 * with_line + square - mean_shift**2, 0.0)
    unexplained = np.maximum(
        unexplained - 2 * with_residuals + square - centred * mean_shift**2, 0.0
    )
    return explained / (explained + (unexplained if of_law is None else of_law))
