"""Covariances of the coefficients, and the intervals that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from sph_stan.design.design import Design
from sph_stan.design.timeline import require_time_order
from sph_stan.errors import InputError
from sph_stan.inference.clusters import cluster_codes
from sph_stan.inference.orthonormal import orthonormal_design, row_lengths
from sph_stan.inference.summary import tail_probabilities
from sph_stan.model.options import Options
from sph_stan.numerics.columns import Columns
from sph_stan.numerics.long_run import long_run_covariance
from sph_stan.numerics.sandwich import Corrected, correct_clusters, correct_rows, degrees_of_freedom
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import require_memory

_MOSTLY_UNSEEN = 0.1
_HIGH_HAT = 0.2
_LARGEST_PRIOR_SHARE = 0.2


@dataclass(frozen=True)
class Covariance:
    matrix: np.ndarray
    # The degrees of freedom of each term's variance. It is a function, since few callers ask.
    freedom: Callable[[], np.ndarray | float] = lambda: np.inf
    unseen: tuple[str, ...] = ()  # terms whose variance had to come from the model instead

    def bounds(self, mean: np.ndarray, level: float) -> np.ndarray:
        tails, freedom = tail_probabilities(level), np.reshape(self.freedom(), (-1, 1))
        quantiles = special.stdtrit(np.minimum(freedom, 1e15), tails)
        return mean[:, None] + np.sqrt(np.diag(self.matrix))[:, None] * quantiles


def why_no_sandwich_for(design: Design, options: Options) -> str | None:
    """As far as that shows before sampling."""
    if design.groupings:
        return "it ignores the group terms, whose dependence the posterior already allows for"
    if options.prior.sparse:
        return (
            "it treats the terms as fixed in advance, and a sparse prior selects them from the data"
        )
    return None


def why_no_sandwich(posterior: Posterior, *, auto: bool = False) -> str | None:
    """With `auto`, a wide factor's own coefficients need none."""
    design, n = posterior.design, int(posterior.counted.sum())
    k = len((design.without_wide_factors() if auto else design).terms)
    if why := why_no_sandwich_for(design, posterior.options):
        return why
    if len(design.terms) >= n:
        return (
            f"it needs more rows than terms, and there are {n} rows for {len(design.terms)} terms"
        )
    if posterior.prior_share > _LARGEST_PRIOR_SHARE:
        return (
            "it ignores the bias of shrinkage, and here the prior supplies "
            f"{posterior.prior_share:.0%} of the information on some coefficients "
            "(it is tight, or columns are collinear)"
        )
    if posterior.size < 10 * k:
        return f"{posterior.size} draws are too few to estimate a covariance of {k} terms"
    return None


def refuse_method(method: str, why: str | None) -> None:
    if why:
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


def covariance(posterior: Posterior, method: str, cluster: Any = None) -> Covariance:
    """With S the posterior covariance and u_i = psi(e_i) z_i / sigma:

    adjusted  S Z'Z S / sigma^2
    hc1       S (sum u_i u_i') S n / (n - k)
    sandwich  S (sum u_i u_i') S, with each row's leverage taken out
    cluster   the same over the sums of u in clusters
    hac       hc1 with the long-run covariance of u
    """
    if method == "posterior":
        return Covariance(_posterior_covariance(posterior))
    refuse_method(method, why_no_sandwich(posterior))
    counted, sound = posterior.counted, ~posterior.discounted[posterior.counted]
    q, r = orthonormal_design(posterior)
    n, k = q.shape
    centred = np.asarray(posterior.draws.coef) - posterior.mean
    bread = centred.T @ (centred @ r.T) / (posterior.size - 1) / posterior.sigma
    if method == "adjusted":
        return Covariance(bread @ bread.T * posterior.typical_family.score_variance)
    psi = posterior.scores(posterior.errors)[counted] / row_lengths(posterior)
    corrects = posterior.error_model.corrects_leverage
    if method == "cluster":
        rows = posterior.rows[counted]
        parts = _by_clusters(q, [codes[rows] for codes in cluster_codes(posterior.design, cluster)])
    else:
        parts = [correct_rows(q)]
    if method == "hac":
        require_time_order(posterior.design.index, "method='hac'")
        # The usual factor n / (n - k) serves, but for rows of far more than the usual leverage.
        high = corrects & (q.row_squares() > max(_HIGH_HAT, 3 * k / n))
        u = np.where(high[:, None], parts[0].q.values(), q.values()) * psi[:, None]
        times = posterior.timeline.times[posterior.rows[counted]]
        meat = long_run_covariance(u, times) * n / (n - k)
    elif method == "hc1" or (method == "sandwich" and not corrects):
        meat, corrects = q.scaled(psi).gram() * n / (n - k), False
    else:
        meat, corrects = _meat(parts, psi), True
    if not corrects:
        return Covariance(bread @ meat @ bread.T)

    # Where no residual can show a variance, that of the other rows' scores stands in.
    unseen = bread @ sum(part.unseen for part in parts[:2]) @ bread.T
    unseen *= np.mean(psi[sound] ** 2) * n / (n - k)
    matrix = bread @ meat @ bread.T + unseen
    named = np.flatnonzero(np.diag(unseen) > _MOSTLY_UNSEEN * np.diag(matrix))

    def freedom() -> np.ndarray:
        contrasts = linalg.solve_triangular(r, np.eye(k))
        exact = np.isin(posterior.design.terms, posterior.design.without_wide_factors().terms)
        return np.array(
            [
                min(degrees_of_freedom(q, part, contrast, exact=own) for part in parts[:2])
                for contrast, own in zip(contrasts, exact, strict=True)
            ]
        )

    return Covariance(matrix, freedom, tuple(posterior.design.terms[j] for j in named))


def _by_clusters(q: Columns, variables: list[np.ndarray]) -> list[Corrected]:
    """For each variable, and for two also for their cells."""
    codes = [np.unique(variable, return_inverse=True)[1] for variable in variables]
    if len(codes) == 2:
        codes.append(np.unique(codes[0] * q.shape[0] + codes[1], return_inverse=True)[1])
    return [correct_clusters(q, each) for each in codes]


def _meat(parts: list[Corrected], psi: np.ndarray) -> np.ndarray:
    meats = [part.by_cluster(part.q.scaled(psi)).gram() for part in parts]
    if len(meats) == 1:
        return meats[0]
    # The cells were counted twice. What is left may have negative variances, which become zero.
    values, vectors = np.linalg.eigh(meats[0] + meats[1] - meats[2])
    return (vectors * np.maximum(values, 0.0)) @ vectors.T
