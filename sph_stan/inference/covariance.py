"""Covariances of the coefficients, and the intervals that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from sph_stan import limits
from sph_stan.advice import option
from sph_stan.design.categories import FEWEST_UNITS, categories
from sph_stan.design.timeline import require_time_order
from sph_stan.errors import InputError
from sph_stan.inference.clusters import cluster_codes
from sph_stan.inference.given_phi import GivenPhi
from sph_stan.inference.orthonormal import row_lengths, sampling_weights
from sph_stan.inference.penalty import penalty_curvature, penalty_share
from sph_stan.inference.summary import tail_probabilities
from sph_stan.model import supported
from sph_stan.model.options import DRAWS_FOR_A_TERM
from sph_stan.model.serial import is_constant_within
from sph_stan.numerics.columns import Columns
from sph_stan.numerics.long_run import long_run_covariance
from sph_stan.numerics.sandwich import (
    Corrected,
    correct_clusters,
    correct_rows,
    degrees_of_freedom,
    within_strata,
)
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import require_memory


@dataclass(frozen=True)
class Covariance:
    """A covariance, kept as bread, meat and the bread's transpose, where None is the identity.

    With a calendar year and its square, the variance of a prediction is a tiny difference of the
    matrix's huge entries. From the factors it loses only half as many digits.
    """

    bread: np.ndarray | None
    meat: np.ndarray | None = None
    r: np.ndarray | None = None  # of a sandwich: takes the coefficients to orthonormal columns
    # The degrees of freedom along each row of some combinations of those columns, given whether
    # they must be exact. It is a function, since few callers ask, and None for a normal law.
    freedom_along: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    exact: np.ndarray | None = None  # by term: False for a wide factor's, which would be slow
    unseen: tuple[str, ...] = ()  # terms whose variance had to come from the model instead
    # Under autoregression: the innovations' regression, and the sandwich of that.
    given_phi: tuple[GivenPhi, "Covariance"] | None = None

    def of(self, weights: np.ndarray, terms: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the covariance of the combinations (count, term) of some coefficients."""
        if self.bread is None:
            return weights @ self.matrix[terms][:, terms] @ weights.T
        return self._between(weights @ self.bread[terms])

    def _between(self, bread: np.ndarray) -> np.ndarray:
        return bread @ bread.T if self.meat is None else bread @ self.meat @ bread.T

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.asarray(self.meat) if self.bread is None else self._between(self.bread)

    @cached_property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of each term's variance."""
        if self.freedom_along is None or self.r is None or self.exact is None:
            return np.full(len(self.matrix), np.inf)
        return self.freedom_along(linalg.solve_triangular(self.r, np.eye(len(self.r))), self.exact)

    def bounds(self, mean: np.ndarray, level: float) -> np.ndarray:
        """Return (term, 2) of the ends of each term's t interval about `mean`."""
        freedom = np.minimum(self.freedom, 1e15)[:, None]
        quantiles = special.stdtrit(freedom, tail_probabilities(level))
        return mean[:, None] + np.sqrt(np.diag(self.matrix))[:, None] * quantiles


def why_no_sandwich(posterior: Posterior, method: str = "sandwich") -> str | None:
    """Return the reason why a sandwich of this `method` is not valid for the fit, or None.

    Under "auto", a wide factor's own coefficients need no sandwich.
    """
    design, n = posterior.design, int(posterior.counted.sum())
    k = len((design.without_wide_factors() if method == "auto" else design).terms)
    # "auto" may widen the draws by a sandwich, and needs what that does.
    kind = "sandwich" if method == "auto" else method
    if found := supported.clash(posterior.options.asked(design, method=kind, cluster=None)):
        return found[0].why
    if (free := design.free_terms.sum()) >= n:
        return f"it needs more rows than terms, and there are {n} rows for {free} terms"
    if posterior.prior_share > limits.LARGEST_PRIOR_SHARE:
        return (
            "it ignores the bias of shrinkage, and here the prior supplies "
            f"{posterior.prior_share:.0%} of the information on some coefficients "
            "(it is tight, or columns are collinear)"
        )
    if posterior.size < DRAWS_FOR_A_TERM * k:
        way_out = ". Give factors of many levels as absorb, or take more draws"
        return f"{posterior.size} draws are too few to estimate a covariance of {k} terms{way_out}"
    return None


def posterior_covariance(posterior: Posterior) -> Covariance:
    coef, k = posterior.draws.coef, posterior.mean.size
    require_memory(3.0 * k * k, f"A covariance of {k:,} terms", "Use summary() for the sds.")
    if not isinstance(coef, sparse.csr_array):
        coef = np.asarray(coef)
        return Covariance((coef - coef.mean(axis=0)).T / np.sqrt(posterior.size - 1))
    # Centring would fill in the zeros, so only the mostly non-zero columns are centred.
    common = np.flatnonzero(posterior.nonzero_share > 0.5)
    centred = (
        posterior.line.coefficients(common).reshape(posterior.size, -1) - posterior.mean[common]
    )
    products = (coef.T @ coef).toarray() - posterior.size * np.outer(posterior.mean, posterior.mean)
    products[:, common] = coef.T @ centred
    products[common] = products[:, common].T
    products[np.ix_(common, common)] = centred.T @ centred
    return Covariance(None, products / (posterior.size - 1))


def sandwich_on(
    posterior: Posterior, method: str, cluster: Any, q: Columns, r: np.ndarray, bread: np.ndarray
) -> Covariance:
    """Return the sandwich of `method`, given the `bread` from scores on `q` to the coefficients."""
    counted, (n, k) = posterior.counted, q.shape
    if method == "adjusted":
        return Covariance(bread, np.eye(k) * posterior.laws.typical_family.score_variance, r)
    k = q.row_squares().sum() if posterior.has_penalty else k  # of which the penalty fixes some
    psi = posterior.residuals.scores(posterior.residuals.errors)[counted] / row_lengths(posterior)
    psi *= sampling_weights(posterior) * _absorbed_allowance(posterior, method, cluster)
    corrects = posterior.error_model.corrects_leverage
    parts = corrections(posterior, q, method == "cluster", cluster, cells=True)
    if method == "hac":
        require_time_order(posterior.design.index, option("method", "hac"))
        # The usual factor n / (n - k) serves, but for rows of far more than the usual leverage.
        high = corrects & (q.row_squares() > max(limits.HIGH_HAT, 3 * k / n))
        u = np.where(high[:, None], parts[0].q.values(), q.values()) * psi[:, None]
        times = posterior.series.times[posterior.rows[counted]]
        meat = long_run_covariance(u[np.argsort(times)], np.sort(times)) * n / (n - k)
    elif method == "hc1" or (method == "sandwich" and not corrects):
        meat, corrects = q.scaled(psi).gram() * n / (n - k), False
    else:
        meat, corrects = clustered_meat(parts, psi), True
    meat = meat + penalty_curvature(posterior, q)
    if not corrects:
        return Covariance(bread, meat, r)
    variance = np.mean(psi[posterior.inliers[counted]] ** 2) * n / (n - k)
    return corrected_sandwich(posterior, q, r, bread, parts, meat, variance)


def _absorbed_allowance(posterior: Posterior, method: str, cluster: Any) -> float:
    """Return what undoes the scores' loss to absorbed effects.

    As in fixest, a factor does not count if each of its levels lies within one cluster.
    """
    if not (absorbed := posterior.design.absorbed):
        return 1.0
    variables = cluster_codes(posterior.design, cluster) if method == "cluster" else []
    lost = sum(
        freedom
        for freedom, codes in zip(absorbed.freedom, absorbed.codes.T, strict=True)
        if not any(is_constant_within(variable, codes) for variable in variables)
    )
    spare = posterior.design.y.size - posterior.mean.size
    return float(np.sqrt(spare / max(spare - lost, 1)))


def corrected_sandwich(
    posterior: Posterior,
    q: Columns,
    r: np.ndarray,
    bread: np.ndarray,
    parts: list[Corrected],
    meat: np.ndarray,
    variance: float,
) -> Covariance:
    """Return a leverage-corrected sandwich, with its degrees of freedom.

    Where no residual can show a variance, the `variance` of the other rows' scores stands in.
    """
    parts = [_with_lone_columns(posterior, r, part) for part in parts[:2]]
    design, unseen = posterior.design, sum(part.unseen for part in parts)
    # The design alone says which terms those are, as the bread has Monte Carlo error.
    contrasts = linalg.solve_triangular(r, np.eye(len(r)))
    named = np.sum((contrasts @ unseen) * contrasts, axis=1) > limits.MOSTLY_UNSEEN * np.sum(
        contrasts**2, axis=1
    )
    if named.any():
        named &= ~_unit_dummies(posterior, parts[:2])

    freedom_along = partial(_freedom_along, q, with_known_penalty(posterior, q, parts[:2]))
    exact = np.isin(design.terms, design.without_wide_factors().terms)
    names = tuple(design.terms[j] for j in np.flatnonzero(named))
    return Covariance(bread, meat + unseen * variance, r, freedom_along, exact, names)


def with_known_penalty(posterior: Posterior, q: Columns, parts: list[Corrected]) -> list[Corrected]:
    """Count a penalty's share of a variance as known, so that it costs no degrees of freedom."""
    share = penalty_share(posterior, q)
    return [replace(part, unseen=part.unseen + share) for part in parts]


def _with_lone_columns(posterior: Posterior, r: np.ndarray, part: Corrected) -> Corrected:
    """Count as unseen the columns that vary in one cluster only, such as a single treated unit's.

    Their leverage would show that, but for the share of it that absorbed effects take.
    """
    if not posterior.design.absorbed or part.codes is None:
        return part
    lone, rows = [], posterior.rows[posterior.counted]
    for j, column in enumerate(np.asarray(posterior.design.x).T):
        own = column[rows]
        clusters = part.codes[own != np.median(own[:: own.size // 1000 + 1])]
        lone += [j] * bool(clusters.size and not np.ptp(clusters))
    basis = np.linalg.qr(r[:, lone])[0]
    rest = np.eye(len(r)) - basis @ basis.T
    return replace(part, unseen=basis @ basis.T + rest @ part.unseen @ rest)


def _freedom_along(
    q: Columns, parts: list[Corrected], directions: np.ndarray, exact: np.ndarray
) -> np.ndarray:
    """Return the degrees of freedom along each direction, as the least over the `parts`."""

    def least(direction: np.ndarray, exact: bool) -> float:
        return min(
            min(degrees_of_freedom(q, part, direction, exact=exact), part.most_freedom)
            for part in parts
        )

    return np.array([*map(least, directions, exact)])


def _unit_dummies(posterior: Posterior, parts: list[Corrected]) -> np.ndarray:
    """Mark the terms that only give a cluster's units their own level, and so are of no interest.

    In a model that has no other terms they are of interest, and none is marked.
    """
    design, found = posterior.design, np.zeros(posterior.mean.size, dtype=bool)
    used = posterior.counted & ~(posterior.residuals.discounted & bool(posterior.levels))
    for factor in (
        f for f in categories(design) if f.places.size and f.counts.size >= FEWEST_UNITS
    ):
        units = factor.codes[posterior.rows[used]]
        if any(part.codes is not None and is_constant_within(part.codes, units) for part in parts):
            found[factor.places + design.intercept] = found[: design.intercept] = True
    return found & ~found.all()


def corrections(
    posterior: Posterior, q: Columns, clustered: bool, cluster: Any, *, cells: bool
) -> list[Corrected]:
    """Correct `q` for leverage by row, or by each clustering variable and perhaps their cells."""
    rows, survey = posterior.rows[posterior.counted], posterior.design.survey
    variables = cluster_codes(posterior.design, cluster) if clustered else []
    codes = [np.unique(variable[rows], return_inverse=True)[1] for variable in variables]
    if cells and len(codes) == 2:
        codes.append(np.unique(codes[0] * q.shape[0] + codes[1], return_inverse=True)[1])
    if not survey:
        return [correct_clusters(q, each) for each in codes] or [correct_rows(q)]
    if len(codes) > 1 and np.ptp(survey.strata):
        raise InputError("With strata, cluster names the sampling units, and takes one variable.")
    drawn = survey.drawn[rows] * ((cluster if clustered else None) is posterior.options.cluster)
    units = codes or [np.arange(rows.size)]
    return [within_strata(q, each, survey.strata[rows], drawn) for each in units]


def clustered_meat(parts: list[Corrected], psi: np.ndarray) -> np.ndarray:
    """Return the sum of the outer products of the clusters' scores, one-way or two-way."""
    meats = [part.meat(psi) for part in parts]
    if len(meats) == 1:
        return meats[0]
    # The cells were counted twice. Neither variable may take away from what the other has found.
    return meats[2] + _positive_part(meats[0] - meats[2]) + _positive_part(meats[1] - meats[2])


def _positive_part(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0.0)) @ vectors.T
