"""Sandwiches and widening under censoring.

There the line trades off against the errors' scale and shape, and the posterior is wider for it.
The scores of the coefficients know nothing of that. So they are compared with the posterior given
those parameters, and what the parameters add is kept as it is.
"""

import numpy as np

from sph_stan.posterior.record import Posterior


def split_draws(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Split the centred draws into what the errors' parameters explain, and the rest.

    Return the residuals (draw, term) of a regression on those parameters, and a root (term, any) of
    the covariance that it explains. Without censoring, nothing is taken out.
    """
    draws, centred = posterior.draws, np.asarray(posterior.draws.coef) - posterior.mean
    if posterior.design.is_observed:
        return centred, np.empty((centred.shape[1], 0))
    positive = np.log([draws.sigma, *draws.parameters.values()]).reshape(-1, posterior.size)
    spread = [each.ravel() for each in posterior.scale_coefficients().values()]
    others = np.column_stack([*positive, *spread])
    others = others[:, np.ptp(others, axis=0) > 0]
    q = np.linalg.qr(others - others.mean(axis=0)).Q
    explained = centred.T @ q
    return centred - q @ explained.T, explained / np.sqrt(posterior.size - 1)
