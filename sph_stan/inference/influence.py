"""How far each kept row moves the coefficients, from the draws alone.

A row enters the likelihood only through its standardised error. Take that error's posterior as
normal, and divide out a normal approximation to the row's own likelihood, as expectation
propagation does. That gives the error's mean without the row, and each coefficient follows by its
regression on the error. For least squares at a known scale this is exactly DFBETA.

A robust loss bounds a row's pull. So a row counts too if it would move least squares.
"""

import numpy as np

from sph_stan.design.compact import plain_part
from sph_stan.design.smooths import in_smooths
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior
from sph_stan.problem.size import is_wide
from sph_stan.support.memory import blocks

_FIRST_DRAWS, _CANDIDATES = 40, 100  # A few draws find the rows that are worth all of them.
_LEAST_LEFT = 0.05  # of the error's precision. Less than this is lost in Monte Carlo error.
_ALONE = 1e-6  # With less left, a row has a coefficient to itself, and no residual.


def _pulls(posterior: Posterior, rows: np.ndarray, errors: np.ndarray, draws: slice) -> np.ndarray:
    """Return (row, draw) of the slope of each row's negative log likelihood in its error."""
    pulls = posterior.laws.of_rows(rows, draws).score(errors)
    unseen = np.isin(posterior.rows[rows], posterior.design.response_kind.unseen)
    kind, stated, scale = posterior.residuals.stated(posterior.rows[rows[unseen]], draws)
    pulls[unseen] = kind.score(posterior.laws.ordinary(draws), stated, scale)
    shares = posterior.design.sampling_weights / posterior.design.copies  # of one copy
    return pulls * shares[posterior.rows[rows], None]


def _candidates(posterior: Posterior) -> np.ndarray:
    """Return the places of the counted rows whose error is most uncertain, for its pull."""
    rows = np.flatnonzero(posterior.inliers)
    if rows.size <= _CANDIDATES:
        return rows
    few, potential = slice(None, None, max(posterior.size // _FIRST_DRAWS, 1)), np.empty(rows.size)
    hidden = posterior.design.open_ended[posterior.rows[rows], None]
    for block in blocks(rows.size, max(4 * _FIRST_DRAWS, posterior.mean.size)):
        errors = posterior.residuals.error_draws(rows[block], few)
        pulls = _pulls(posterior, rows[block], errors, few)
        potential[block] = errors.var(axis=1) * (
            1 + np.mean(pulls**2 + errors**2 * ~hidden[block], axis=1)
        )
    return rows[np.argsort(-potential, kind="stable")[:_CANDIDATES]]


def _in_least_squares(posterior: Posterior, rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return (row, term) of DFBETAS, for least squares on the rows that the fit keeps."""
    design, kept = posterior.design, posterior.inliers
    x = design.x - design.intercept * design.x[posterior.rows[kept][0]]
    z = posterior.whitened(x) * kept[:, None]
    to_terms = basis.whitening(z)
    q, errors = z @ to_terms, posterior.residuals.errors * kept
    errors = errors - q @ (errors @ q)
    left = 1 - np.sum(q[rows] ** 2, axis=1)
    deleted = np.where(left > _ALONE, errors[rows] / np.maximum(left, _ALONE), 0.0)
    variance = (errors @ errors - deleted * errors[rows]) / (kept.sum() - q.shape[1] - 1)
    directions = to_terms[terms] / np.linalg.norm(to_terms[terms], axis=1, keepdims=True).clip(
        1e-300
    )
    return np.abs(q[rows] @ directions.T * (deleted / np.sqrt(variance.clip(1e-300)))[:, None])


def _has_a_plain_twin(posterior: Posterior) -> bool:
    """Return whether least squares on the design alone estimates the same line."""
    design, options = posterior.design, posterior.options
    plain = options.prior.vague and not (options.quantile or posterior.has_levels or design.survey)
    plain = plain and design.copies.max() == 1
    enough = not is_wide(int(posterior.counted.sum()), len(design.terms))
    return plain and enough and design.is_observed and not (design.known_se or design.smooths)


def moves(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest change in a coefficient were each row left out, and which one changes.

    Both are by row of the design, and the change is in that coefficient's posterior sds.
    """
    design, n = posterior.design, posterior.design.y.size
    largest, which, rows = np.zeros(n), np.zeros(n, dtype=int), _candidates(posterior)
    # An intercept depends on the origin, and a wide factor's level rests on few rows by design.
    terms = plain_part(design.x)[1] + design.intercept if design.columns else np.zeros(1, dtype=int)
    terms = terms[~in_smooths(design.terms, design.smooths)[terms]] if design.smooths else terms
    if posterior.inclusion is not None:
        terms = terms[posterior.inclusion[terms] > 0.5]
    if posterior.perfect_fit or not (rows.size and terms.size and posterior.mean.size):
        return largest, which
    coef = posterior.line.coefficients(terms).reshape(posterior.size, -1)
    # The posterior of a survey, or of overdispersed counts, is far narrower than its intervals.
    reported = posterior.reported if design.survey or design.discrete else posterior
    sd = reported.line.coefficients(terms).std(axis=(0, 1))
    coef = (coef - coef.mean(axis=0)) / np.maximum(sd, 1e-300)
    errors = posterior.residuals.error_draws(rows)
    pulls = _pulls(posterior, rows, errors, slice(None))
    # A draw's scale is taken out again, or a large error would seem to vary with it.
    scale = posterior.draws.sigma.ravel() / posterior.sigma
    errors, pulls = errors * scale, pulls / scale
    errors -= errors.mean(axis=1, keepdims=True)
    left = 1 - np.mean(errors * pulls, axis=1)
    pull = pulls.mean(axis=1)
    is_seen = (left > _LEAST_LEFT) | (np.abs(pull) > 5 / np.sqrt(posterior.size))
    steps = is_seen * pull / np.maximum(left, _LEAST_LEFT)
    changes = np.abs(errors @ coef / posterior.size * steps[:, None])
    if _has_a_plain_twin(posterior):
        changes = np.maximum(changes, _in_least_squares(posterior, rows, terms))
    own = posterior.rows[rows]
    largest[own], which[own] = changes.max(axis=1), terms[changes.argmax(axis=1)]
    return largest, which
