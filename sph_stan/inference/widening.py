"""The rescaling of the draws that a `method` calls for."""

from typing import Any

import numpy as np
from scipy import linalg, special

from sph_stan import limits
from sph_stan.inference.covariance import Covariance, why_no_sandwich
from sph_stan.inference.free_columns import free_columns
from sph_stan.inference.overdispersion import inflation, pearson
from sph_stan.inference.penalty import penalty_curvature, penalty_rows
from sph_stan.inference.quasi import by_overdispersion
from sph_stan.inference.sandwiches import Sandwich, covariance, sandwich_of
from sph_stan.model.options import DRAWS_FOR_A_TERM
from sph_stan.model.spec import FAR
from sph_stan.numerics import basis
from sph_stan.numerics.columns import Columns
from sph_stan.numerics.convex import weighted_gram
from sph_stan.posterior.record import Posterior
from sph_stan.posterior.rescaling import Rescaling

_ALL_LEVERAGE = 1 - 1e-5


def resolved(posterior: Posterior, method: str) -> str:
    """Return the method that "auto" comes to. It stays "auto" only where it can widen the draws."""
    options = posterior.options
    if method != "auto":
        return method
    if posterior.design.survey or (posterior.design.absorbed and not why_no_sandwich(posterior)):
        return "sandwich"
    if kind := posterior.design.discrete:
        if not kind.can_be_overdispersed:
            return "posterior"
        # The variance of clearly overdispersed rows is seldom in proportion to the family's.
        is_other = posterior.design.has_amounts or pearson(posterior).is_clear
        if is_other and _suits_a_sandwich(posterior, "sandwich"):
            return "sandwich"
        has_draws = posterior.size >= DRAWS_FOR_A_TERM * posterior.mean.size
        return "auto" if has_draws and not options.prior.sparse else "posterior"
    if not options.follows_the_data or posterior.perfect_fit or why_no_sandwich(posterior, "auto"):
        return "posterior"
    # With few values the spread follows the mean, and may be below the model's as well as above.
    if options.law.adaptive and not posterior.error_model.few_values:
        return "auto"
    return "auto" if posterior.design.has_wide_factors else "sandwich"


def _suits_a_sandwich(posterior: Posterior, method: str) -> bool:
    """Return whether a sandwich describes a binomial or count fit.

    It would take a row of many copies for one, and give a separated term a symmetric interval.
    """
    is_separated = any(note.kind == "separation" for note in posterior.notes)
    has_copies = posterior.design.copies.max() > 1
    return not (is_separated or has_copies or why_no_sandwich(posterior, method))


def rescaling_for(posterior: Posterior, method: str, cluster: Any = None) -> Rescaling | None:
    """Return the rescaling for a `resolved` method, or None to leave the draws as sampled."""
    if method == "posterior":
        return None
    if method == "auto":
        by_ratio = posterior.design.discrete and not _suits_a_sandwich(posterior, "auto")
        return by_overdispersion(posterior) if by_ratio else _widening(posterior)
    found = covariance(posterior, method, cluster)
    if found.given_phi:
        given, sandwich = found.given_phi
        law, freedom = _on_one_t_law(sandwich)
        moves = given.rescaling(law.of(given.to_white))
        return Rescaling(np.arange(len(moves)), moves - np.eye(len(moves)), freedom)
    # The user's own columns may be too nearly collinear to whiten.
    assert found.r is not None
    centred, (law, freedom) = posterior.draws.coef - posterior.mean, _on_one_t_law(found)
    to_white = found.r.T @ basis.whitening(centred @ found.r.T) * np.sqrt(posterior.size - 1)
    ratios, axes = np.linalg.eigh(law.of(to_white.T))
    gain = Sandwich(posterior).gain(centred @ to_white, to_white, np.maximum(ratios, 0.0), axes)
    return Rescaling(np.arange(len(gain)), gain, freedom)


def _t_over_normal(freedom: np.ndarray | float) -> np.ndarray:
    """Return the factor by which a normal variance must grow to match a 95% t interval."""
    return (special.stdtrit(np.minimum(freedom, 1e15), 0.975) / special.ndtri(0.975)) ** 2


def _on_one_t_law(found: Covariance) -> tuple[Covariance, float]:
    """Return the scale and degrees of freedom of one t law whose intervals are none too narrow.

    It is widened to the 95% interval of each orthonormal column, which no change of origin moves,
    and then of each term.
    """
    if found.freedom_along is None or found.r is None or found.exact is None:
        return found, np.inf
    identity, matrix = np.eye(len(found.r)), found.of(found.r)
    to_terms, columns = linalg.solve_triangular(found.r, identity), identity[found.exact]
    of_columns = found.freedom_along(columns, np.ones(len(columns), dtype=bool))
    directions = np.vstack([columns, to_terms / np.linalg.norm(to_terms, axis=1, keepdims=True)])
    own = np.append(of_columns, found.freedom)
    freedom = max(float(np.max(of_columns if of_columns.size else own)), limits.SANDWICH_FREEDOM)
    wanted = np.sum((directions @ matrix) * directions, axis=1)
    wanted *= _t_over_normal(own) / _t_over_normal(freedom)
    for direction, variance in zip(directions, wanted, strict=True):
        if variance > limits.NEGLIGIBLE_WIDENING * (present := direction @ matrix @ direction):
            matrix += np.outer(direction, direction * (variance - present))
    return Covariance(to_terms, matrix), freedom


def _widening(posterior: Posterior) -> Rescaling | None:
    """Widen towards the HC2 sandwich, as far as it exceeds the posterior by more than its noise.

    In whitened draws the sandwich would be the identity if the errors followed the working law.
    Its trace and the rest of it are each shrunk to that by James and Stein's rule.
    """
    # The posterior of an outlier component already allows that each far row may be an outlier.
    inliers = posterior.inliers & (posterior.kinds[posterior.rows] != FAR)
    places, centred_z, z, hat = free_columns(posterior, inliers)
    penalty = penalty_rows(posterior)[:, places]
    to_basis = basis.whitening(np.vstack([centred_z, penalty])) if places.size else np.empty((0, 0))
    if not places.size or to_basis.shape[1] < places.size:
        return None
    q = centred_z @ to_basis
    lengths = np.einsum("ij,ij->i", q, q)
    left = 1 - hat - lengths
    left[left < 1 - _ALL_LEVERAGE] = np.inf
    if not (free := np.isfinite(left)).any():
        return None
    centred = posterior.draws.coef - posterior.mean
    to_q = (z.T @ q + penalty.T @ penalty @ to_basis) / posterior.sigma

    # A row with a coefficient to itself shows no variance, and takes that of the others.
    # Leverage shrinks a residual, but not a score that has reached its bound.
    errors, k = posterior.residuals.errors.copy(), places.size
    errors[inliers] /= np.sqrt(left)
    variances = posterior.residuals.scores(errors)[inliers] ** 2
    variances[~free] = variances[free].mean()
    curvature = posterior.laws.typical_family.weights(errors[inliers], 1.0, k / len(q))[1]
    sandwich, anchors = sandwich_of(posterior), posterior.dependence.anchors[inliers]
    spread, variances[anchors] = sandwich.model_spread(q, to_q, places, inliers)
    free &= ~anchors
    values, vectors = np.linalg.eigh(spread)
    root = vectors * np.sqrt(values)
    to_white, a = to_q @ vectors / np.sqrt(values), q @ root
    excess = weighted_gram(a, variances) - np.eye(k)
    excess += root.T @ penalty_curvature(posterior, Columns.of(q)) @ root
    # Under a sharp loss the posterior is noisy too, as few rows give it its curvature.
    influence = variances - curvature * variances.mean() / curvature.mean()
    row_noise = np.var(influence[free]) * np.sum((lengths[free] / curvature.mean()) ** 2)
    seen = free & ~posterior.design.open_ended[posterior.rows[inliers]]
    if 0 < seen.sum() < free.sum():
        # Where most rows are censored, the few that are seen have all the leverage.
        of_seen = np.var(influence[seen]) * np.sum(np.sum(a[seen] ** 2, axis=1) ** 2)
        row_noise = max(row_noise, of_seen)
    draw_noise = 2 * k / posterior.size  # of an entry of the posterior's covariance, times k

    def shrunk(departure: np.ndarray, noise: float) -> np.ndarray:
        return departure * max(1 - limits.CAUTION * noise / max(np.sum(departure**2), 1e-300), 0.0)

    level = np.trace(excess) / k * np.eye(k)
    departure = shrunk(level, row_noise / k + draw_noise / k)
    # A family says how noisy its rows' variance is, and so shows more than the rows alone can.
    if (ratio := inflation(posterior)) > 1:
        departure = np.maximum(departure, (ratio - 1) * np.eye(k))
    departure += shrunk(excess - level, row_noise * (1 - 1 / k) + draw_noise * (k - 1))
    ratios, axes = np.linalg.eigh(np.eye(k) + departure)
    if ratios.max() < limits.NEGLIGIBLE_WIDENING:
        return None
    # Where few rows decide the sandwich, what it adds gets Student's allowance for that.
    log_variance = _variance_of_log((a @ axes[:, ratios > 1]) ** 2, variances, curvature)
    ratios[ratios > 1] += (ratios[ratios > 1] - 1) * (
        _t_over_normal(np.maximum(2 / log_variance, limits.WIDENING_FREEDOM)) - 1
    )
    white, ratios = centred[:, places] @ to_white, np.maximum(ratios, 1.0)
    return Rescaling(places, sandwich.gain(white, to_white, ratios, axes))


def _variance_of_log(
    squares: np.ndarray, variances: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """Return the sampling variance of the log of a sandwich, along each column of squared rows."""

    def shares(by_row: np.ndarray) -> np.ndarray:
        return by_row[:, None] * squares / (by_row @ squares)

    influence = shares(variances) - 2 * shares(curvature) + shares(np.ones(len(squares)))
    return np.sum(influence**2, axis=0) + 1e-12
