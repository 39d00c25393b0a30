"""Outlier scores: the posterior 95% quantile of each row's variance multiplier lambda."""

import numpy as np

from sph_stan.posterior.record import Posterior
from sph_stan.start.leverage import ROWS_PER_COLUMN
from sph_stan.support.memory import blocks

_LEVEL = 0.95


def measured_columns(posterior: Posterior) -> np.ndarray:
    """All predictors, or the selected ones when there are too many to measure together."""
    n, p = posterior.design.x.shape
    if posterior.inclusion is None or ROWS_PER_COLUMN * p <= n:
        return np.arange(p)
    return np.flatnonzero(posterior.inclusion[int(posterior.design.intercept) :] > 0.5)


def outlier_scores(posterior: Posterior) -> np.ndarray:
    """One score for each row of the design; NaN for a row that autoregression conditions on."""
    rows = posterior.rows
    # lambda is integrated exactly, and more rows mean a tighter posterior, so few draws suffice.
    count = min(int(np.clip(400_000 // rows.size, 25, 2000)), posterior.size)
    draws = np.linspace(0, posterior.size - 1, count).astype(int)
    law = posterior.law(draws)
    scores = np.full(posterior.design.y.size, np.nan)
    for block in blocks(rows.size, max(8 * count, posterior.mean.size)):
        scores[rows[block]] = law.variance_quantile(posterior.error_draws(block, draws), _LEVEL)
    return scores


def upper_fence(values: np.ndarray) -> float:
    """The upper hinge plus 1.5 hinge spreads, as in R's boxplot.stats."""
    ordered = np.sort(values[~np.isnan(values)])
    half = (ordered.size + 1) // 2
    lower, upper = np.median(ordered[:half]), np.median(ordered[-half:])
    return float(upper + 1.5 * (upper - lower))
