"""Outlier scores: the posterior 95% quantile of each row's variance multiplier lambda."""

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from sph_stan.errors import InputError
from sph_stan.model.density import tail_slope
from sph_stan.results.posterior import Posterior, blocks

_LEVEL = 0.95


def _lambda_quantile(c2: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """For each row, the quantile of the equal mixture over draws of lambda's conditional.

    Given a draw, x = c^2 lambda is the reciprocal of an inverse Gaussian, and with
    m = c sqrt(alpha^2 + e^2) its distribution function is
    Phi((x - m) / sqrt x) - exp(2 m) Phi(-(x + m) / sqrt x). `c2` is (draws,), `pull` (rows, draws).
    """

    def shortfall(log_value: np.ndarray, row: np.ndarray) -> np.ndarray:
        x, m = np.exp(log_value)[:, None] * c2, pull[row.astype(int)]
        root = np.sqrt(2 * x)
        below = (x - m) / root
        twice = special.erfc(-below) - np.exp(-(below**2)) * special.erfcx((x + m) / root)
        return twice.mean(axis=1) / 2 - _LEVEL

    # Each draw's own quantile is near this, so the mixture's lies between the extremes.
    near = np.log((pull + 1.7 * np.sqrt(pull) + 3) / c2)
    bracket = near.min(axis=1) - 0.4, near.max(axis=1) + 0.4
    found = elementwise.find_root(
        shortfall, bracket, args=(np.arange(len(pull)),), tolerances={"xatol": 1e-7, "xrtol": 0}
    )
    return np.exp(found.x)


def outlier_scores(posterior: Posterior) -> np.ndarray:
    """One score for each row of the design; NaN for a row that autoregression conditions on."""
    loss, rows = posterior.options.loss, posterior.rows
    if loss == "l2":
        raise InputError(
            "loss='l2' gives every row one variance, so it has no outlier scores. Use loss='sph'."
        )
    # lambda is integrated exactly, and more rows mean a tighter posterior, so few draws suffice.
    count = min(int(np.clip(400_000 // rows.size, 25, 2000)), posterior.size)
    draws = np.linspace(0, posterior.size - 1, count).astype(int)
    alpha = posterior.draws.alpha.ravel()[draws]
    c = np.asarray(tail_slope(loss, alpha))
    scores = np.full(posterior.design.y.size, np.nan)
    for block in blocks(rows.size, max(8 * count, posterior.mean.size)):
        pull = c * np.hypot(alpha, posterior.error_draws(block, draws))
        scores[rows[block]] = _lambda_quantile(c**2, pull)
    return scores


def upper_fence(values: np.ndarray) -> float:
    """The upper hinge plus 1.5 hinge spreads, as in R's boxplot.stats."""
    ordered = np.sort(values[~np.isnan(values)])
    half = (ordered.size + 1) // 2
    lower, upper = np.median(ordered[:half]), np.median(ordered[-half:])
    return float(upper + 1.5 * (upper - lower))
