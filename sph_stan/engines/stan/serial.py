"""Stan's data on an autoregression, and the pace of the level that this blurs."""

from typing import Any

import numpy as np

from sph_stan.model.spec import Model
from sph_stan.numerics.stationary import Links
from sph_stan.problem.dependence import Dependence, Serial
from sph_stan.problem.standardise import Problem


def serial_data(own: Dependence, rows: np.ndarray) -> dict[str, Any]:
    links = Links(np.empty(0, dtype=int), np.empty((0, 0), dtype=int), 0)
    links, rows = (own.links, rows) if isinstance(own, Serial) else (links, links.pattern)
    count = len(links.earlier) + links.longest
    return {
        "ar": len(links.earlier),
        "patterns": count,
        "modelled": rows + 1,
        "pattern": links.pattern[rows] + 1,
        "earlier": links.earlier[:, rows] + 1,
        "pattern_count": 1.0 * np.bincount(links.pattern[rows], minlength=count),
        "partial_prior_power": own.prior_power,
        "level_weights": np.array([0.0, 0.0, 1.0]),
    }


def level_pace_data(model: Model, prior_sd: float) -> dict[str, Any]:
    """Return the weights of Stan's `level_precision`, for a line whose level has this prior sd.

    Where group terms or a wide factor share the level, the weights that change nothing stay.
    """
    problem, partial = model.problem, model.start.partial
    if not isinstance(problem.dependence, Serial) or problem.groups.factors:
        return {}
    information = model.start.curvature * problem.root_weight**2
    first = problem.dependence.links.pattern[problem.rows] == 0
    weights = np.array([information[first].sum(), information[~first].sum(), prior_sd**-2.0])
    at_start = np.prod(1 - partial**2), np.prod(1 - partial) ** 2, 1.0
    return {"level_weights": weights / (weights @ at_start)}


def level_direction(problem: Problem) -> np.ndarray | None:
    """Return the coefficients that raise an autoregressive fit's whole line by 1, if any do."""
    if not problem.ar:
        return None
    if problem.intercept:
        return np.eye(problem.z.shape[1])[0]
    coef = np.linalg.lstsq(problem.z, np.ones(problem.y.size), rcond=None)[0]
    return coef if np.allclose(problem.z @ coef, 1.0) else None
