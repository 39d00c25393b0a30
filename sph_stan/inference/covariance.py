"""Covariances of the coefficients, and the intervals that follow from them."""

import numpy as np
from scipy import special

from sph_stan.design.timeline import require_time_order
from sph_stan.errors import InputError
from sph_stan.inference.summary import describe_terms, tail_probabilities
from sph_stan.numerics.long_run import long_run_covariance
from sph_stan.posterior.record import Posterior
from sph_stan.support import arguments
from sph_stan.support.memory import require_memory

METHODS = ("posterior", "adjusted", "sandwich", "hac")
_LARGEST_PRIOR_SHARE = 0.2


def _refuse_if_invalid(posterior: Posterior, method: str) -> None:
    n, k = posterior.rows.size, len(posterior.design.terms)
    if posterior.options.prior.sparse:
        why = (
            "it treats the terms as fixed in advance, and a sparse prior selects them from the data"
        )
    elif k >= n:
        why = f"it needs more rows than terms, and there are {n} rows for {k} terms"
    elif posterior.prior_share > _LARGEST_PRIOR_SHARE:
        why = (
            "it ignores the bias of shrinkage, and here the prior supplies "
            f"{posterior.prior_share:.0%} of the information on some coefficients "
            "(it is tight, or columns are collinear)"
        )
    elif posterior.size < 10 * k:
        why = f"{posterior.size} draws are too few to estimate a covariance of {k} terms"
    else:
        return
    raise InputError(f"method={method!r} is not valid here: {why}. Use method='posterior'.")


def _posterior_covariance(posterior: Posterior) -> np.ndarray:
    coef, k = posterior.draws.coef, posterior.mean.size
    require_memory(3.0 * k * k, f"A covariance of {k:,} terms", "Use summary() for the sds.")
    if isinstance(coef, np.ndarray):
        return np.atleast_2d(np.cov(coef, rowvar=False))
    # Centring would fill in the zeros, so only the mostly non-zero columns are centred.
    common = np.flatnonzero(posterior.nonzero_share > 0.5)
    centred = posterior.coefficients(common).reshape(posterior.size, -1) - posterior.mean[common]
    products = (coef.T @ coef).toarray() - posterior.size * np.outer(posterior.mean, posterior.mean)
    products[:, common] = coef.T @ centred
    products[common] = products[:, common].T
    products[np.ix_(common, common)] = centred.T @ centred
    return products / (posterior.size - 1)


def covariance(posterior: Posterior, method: str) -> np.ndarray:
    """With S the posterior covariance and u_i = psi(e_i) z_i / sigma:

    adjusted  S Z'Z S / sigma^2
    sandwich  S (sum u_i u_i') S n / (n - k)
    hac       the same with the long-run covariance of u
    """
    if arguments.choice("method", method, METHODS) == "posterior":
        return _posterior_covariance(posterior)
    _refuse_if_invalid(posterior, method)
    # Work on orthonormal columns, Z = Q R, where nothing depends on units or on conditioning.
    q, r = np.linalg.qr(posterior.whiten(posterior.with_intercept(posterior.design.x)))
    n, k = q.shape
    centred = np.asarray(posterior.draws.coef) - posterior.mean
    bread = centred.T @ (centred @ r.T) / (posterior.size - 1) / posterior.sigma
    if method == "adjusted":
        return bread @ bread.T
    u = q * posterior.typical_law.score(posterior.errors)[:, None]
    if method == "hac":
        require_time_order(posterior.design.index, "method='hac'")
        meat = long_run_covariance(u, posterior.timeline.times[posterior.rows])
    else:
        meat = u.T @ u
    return bread @ meat @ bread.T * n / (n - k)


def intervals(posterior: Posterior, level: float, method: str) -> np.ndarray:
    """(term, 2)."""
    if arguments.choice("method", method, METHODS) == "posterior":
        return describe_terms(posterior, level)[["lower", "upper"]].to_numpy()
    quantiles = special.ndtri(tail_probabilities(level))
    sd = np.sqrt(np.diag(covariance(posterior, method)))
    return posterior.mean[:, None] + np.outer(sd, quantiles)
