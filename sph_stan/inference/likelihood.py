"""Each row's log likelihood under each draw, for cross-validation."""

import numpy as np

from sph_stan.inference.events import Expectations
from sph_stan.inference.heterogeneity import has_random_effects, own_effects
from sph_stan.model import supported
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks, require_memory

_TRACE = 1e-3


def pointwise_log_likelihood(posterior: Posterior) -> np.ndarray:
    """Return (row, draw) of the log likelihood, in the response's units so that losses compare.

    A censored row has the log of its chance of lying within its bounds. In a meta-analysis, a study
    of one row has its own effect integrated out.
    """
    supported.require(posterior.options.asked(posterior.design, call="loo"))
    require_room(posterior)
    if posterior.design.discrete:
        return Expectations(posterior).log_likelihood()
    sigma = posterior.draws.sigma.ravel()
    result = np.empty((posterior.rows.size, posterior.size))
    for block in blocks(len(result), posterior.size):
        rows, errors = posterior.rows[block], posterior.residuals.error_draws(block)
        root_weights = posterior.laws.root_weights(posterior.design.rows, rows)
        if has_random_effects(posterior):
            effects, variance = own_effects(posterior, rows)
            errors = errors / root_weights + effects
            root_weights = (root_weights**-2.0 + variance) ** -0.5
            errors *= root_weights
        result[block] = posterior.laws.of_rows(block).log_density(errors)
        result[block] += np.log(root_weights * posterior.dependence.scaling(rows) / sigma)
    unseen = posterior.design.response_kind.unseen
    for block in blocks(unseen.size, 4 * posterior.size):
        kind, errors, scale = posterior.residuals.stated(rows := unseen[block], slice(None))
        result[rows] = kind.log_likelihood(posterior.laws.of_rows(rows), errors, scale)
    return result


def for_cross_validation(posterior: Posterior) -> np.ndarray:
    """Return the log likelihood, with a trace of noise in each row where it is all but constant.

    A row that is censored far from the line has the chance 1 under every draw. Pareto smoothing
    finds no tail there to fit, and would make the whole score NaN.
    """
    values = pointwise_log_likelihood(posterior)
    flat = np.ptp(values, axis=1) < _TRACE
    values[flat] += _TRACE * np.random.default_rng(0).uniform(-0.5, 0.5, posterior.size)
    return values


def require_room(posterior: Posterior) -> None:
    """Refuse if an array of rows by draws would not fit in memory."""
    n = posterior.rows.size
    what = f"An array of {posterior.size:,} draws by {n:,} rows, with room to work on it,"
    require_memory(4.0 * n * posterior.size, what, "Refit with fewer draws or rows.")
