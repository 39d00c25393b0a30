"""Each row's log likelihood under each draw, for cross-validation."""

import numpy as np

from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks, require_memory


def pointwise_log_likelihood(posterior: Posterior) -> np.ndarray:
    """(rows, draws), normalised in the response's units so that losses can be compared."""
    require_room(posterior)
    sigma = posterior.draws.sigma.ravel()
    result = np.empty((posterior.rows.size, posterior.size))
    for block in blocks(len(result), posterior.size):
        result[block] = posterior.law(block).log_density(posterior.error_draws(block))
        root_weights = posterior.root_weights(posterior.design.rows, posterior.rows[block])
        result[block] += np.log(root_weights / sigma)
    return result


def require_room(posterior: Posterior) -> None:
    n = posterior.rows.size
    what = f"An array of {posterior.size:,} draws by {n:,} rows, with room to work on it,"
    require_memory(4.0 * n * posterior.size, what, "Refit with fewer draws or rows.")
