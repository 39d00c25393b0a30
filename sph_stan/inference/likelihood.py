"""Each row's log likelihood under each draw, for cross-validation."""

import numpy as np

from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks, require_memory


def pointwise_log_likelihood(posterior: Posterior) -> np.ndarray:
    """(rows, draws), normalised in the response's units so that losses can be compared.

    A censored row has the log of its chance of lying beyond its limit.
    """
    require_room(posterior)
    sigma = posterior.draws.sigma.ravel()
    result = np.empty((posterior.rows.size, posterior.size))
    for block in blocks(len(result), posterior.size):
        result[block] = posterior.law(block).log_density(posterior.error_draws(block))
        root_weights = posterior.root_weights(posterior.design.rows, posterior.rows[block])
        result[block] += np.log(root_weights * posterior.scaling(posterior.rows[block]) / sigma)
    censored = np.flatnonzero(posterior.design.censored)
    for block in blocks(censored.size, 4 * posterior.size):
        rows = censored[block]
        result[rows] = posterior.law(rows).log_tail(posterior.limit_draws(rows))
    return result


def require_room(posterior: Posterior) -> None:
    n = posterior.rows.size
    what = f"An array of {posterior.size:,} draws by {n:,} rows, with room to work on it,"
    require_memory(4.0 * n * posterior.size, what, "Refit with fewer draws or rows.")
