"""Patterns in the residuals under which the posterior misstates the uncertainty."""

import numpy as np

from sph_stan.errors import Finding
from sph_stan.posterior.record import Posterior

_SERIAL_LIMIT = 0.2  # at this autocorrelation, the variance of a mean is off by half
_FAR, _CONTAMINATION_LIMIT = 10, 0.2  # likewise with this share of rows this many scales out


def many_outliers(posterior: Posterior) -> Finding | None:
    far = np.abs(posterior.errors) > _FAR
    if far.mean() < _CONTAMINATION_LIMIT:
        return None
    return Finding(
        "many_outliers",
        f"{far.mean():.0%} of residuals are more than {_FAR} scales out, so the posterior "
        "intervals are likely too narrow.",
        'Use intervals(method="sandwich"), or remove those rows.',
        tuple(posterior.design.index[posterior.rows[far]]),
    )


def autocorrelation(posterior: Posterior) -> Finding | None:
    """Whether the scores are autocorrelated both beyond chance and enough to matter."""
    psi = posterior.typical_law.score(posterior.errors)
    psi = psi - psi.mean()
    follows = np.diff(posterior.timeline.times[posterior.rows]) == 1
    if not follows.any() or not psi.any():
        return None
    rho = np.mean((psi[1:] * psi[:-1])[follows]) / np.mean(psi**2)
    if abs(rho) < max(_SERIAL_LIMIT, 3 / np.sqrt(np.count_nonzero(follows))):
        return None
    ar = posterior.options.ar
    masked = ar and posterior.options.family.robust
    return Finding(
        "autocorrelation",
        f"The residual scores are autocorrelated ({rho:.2f} at lag 1), so the posterior intervals "
        f"are likely too {'narrow' if rho > 0 else 'wide'}.",
        f'If the rows are in time order, use intervals(method="hac") or refit with ar={ar + 1}.'
        + (" An outlier can pull ar to zero: try refit_without_outliers()." if masked else ""),
    )
