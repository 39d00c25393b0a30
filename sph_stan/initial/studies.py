"""A first estimate of the variance between the studies of a meta-analysis."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from sph_stan.design.design import Design
from sph_stan.initial.line import dense_first_fit
from sph_stan.problem.scale import residual_scale
from sph_stan.problem.standardise import standardise


def between_variance(narrow: Design, variance: np.ndarray) -> float:
    """Return the variance at which a robust fit's residuals have the spread that they should."""
    problem, units = standardise(replace(narrow, weights=None))
    residuals = (problem.y - problem.z @ dense_first_fit(problem).coef) * units.y_spread
    least, most = np.median(variance) / 25, 10 * (np.abs(residuals).max() ** 2 + variance.max())

    def excess(log: float) -> float:
        return residual_scale(residuals / np.sqrt(variance + np.exp(log))) - 1

    if excess(np.log(least)) <= 0:
        return float(least)
    return float(np.exp(optimize.brentq(excess, np.log(least), np.log(most))))
