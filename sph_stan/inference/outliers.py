"""How outlying each row is: its probability of being an outlier, its weight and its score."""

from dataclasses import replace

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.mixture import weigh_mixture
from sph_stan.model.spec import ORDINARY, OUTLIER
from sph_stan.posterior.record import Posterior
from sph_stan.problem.scale import residual_scale
from sph_stan.support.memory import blocks

_LEVEL = 0.95
_MANY_ROWS, _WELL_KNOWN = 50_000, 0.05  # the second is in scales


def measured_columns(posterior: Posterior) -> np.ndarray:
    """Return the places of all predictors, or of the selected ones if there are too many."""
    n, p = posterior.design.x.shape
    if posterior.inclusion is None or limits.LEVERAGE_ROWS_A_COLUMN * p <= n:
        return np.arange(p)
    return np.flatnonzero(posterior.inclusion[int(posterior.design.intercept) :] > 0.5)


def outlier_scores(posterior: Posterior) -> np.ndarray:
    """Return the paper's score: the 95% quantile of each row's variance multiplier lambda.

    Each row is taken for an ordinary one. One that is not modelled has NaN, and a censored row has
    the score of the least error that it could have.
    """
    rows, draws = posterior.rows, posterior.residuals.some_draws
    law = posterior.laws.ordinary(draws)
    scores = np.full(posterior.design.y.size, np.nan)
    curve = _score_curve(posterior, draws) if rows.size >= _MANY_ROWS and law.symmetric else None
    for block in blocks(rows.size, max(8 * draws.size, posterior.mean.size)):
        e, own = posterior.residuals.error_draws(block, draws), rows[block]
        size, exact = np.abs(posterior.residuals.errors[block]), np.ones(own.size, dtype=bool)
        if curve is not None:
            exact = e.std(axis=1) > _WELL_KNOWN * np.maximum(size, 1.0)
            scores[own] = np.exp(np.interp(np.arcsinh(size), *curve))
        if exact.any():
            scores[own[exact]] = law.variance_quantile(e[exact], _LEVEL)
    unseen = posterior.design.response_kind.unseen
    for block in blocks(unseen.size, max(8 * draws.size, posterior.mean.size)):
        kind, e, scale = posterior.residuals.stated(unseen[block], draws)
        scores[unseen[block]] = law.variance_quantile(kind.least_errors(e, scale), _LEVEL)
    return scores


def _score_curve(posterior: Posterior, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the log score by asinh of the error's size, which many rows make all but known."""
    top = np.arcsinh(np.abs(posterior.residuals.errors).max())
    knots = np.union1d(np.linspace(0, min(top, 5), 500), np.linspace(0, top, 500))
    e = np.sinh(knots)[:, None] * posterior.sigma / posterior.draws.sigma.ravel()[draws]
    return knots, np.log(posterior.laws.ordinary(draws).variance_quantile(e, _LEVEL))


def outlier_probabilities(posterior: Posterior) -> np.ndarray:
    """Return each design row's probability of being an outlier.

    A row that is not modelled has 0, unless it is excluded as an additive outlier.
    """
    if posterior.error_model.probability is not None:
        return posterior.error_model.probability
    rows, draws = posterior.rows, posterior.residuals.some_draws
    probability = posterior.excluded.astype(float)
    if not posterior.options.judges_residuals:
        return probability
    if not posterior.contaminated:
        probability[rows] = _without_outlier_component(posterior)
        return probability
    for block in blocks(rows.size, max(8 * draws.size, posterior.mean.size)):
        law = posterior.laws.of_rows(block, draws)
        assert isinstance(law, Contaminated)
        errors = posterior.residuals.error_draws(block, draws)
        probability[rows[block]] = law.probability(errors).mean(axis=1)
    return probability


def _without_outlier_component(posterior: Posterior) -> np.ndarray:
    """Return the outlier probabilities of a fit that has no outlier component.

    Each is the chance that the errors have one after all, times that of the row being in it.
    """
    automatic = posterior.options.scale == "auto" or posterior.error_model.screened
    size = np.abs(posterior.residuals.errors) / (
        1.0 if automatic else residual_scale(posterior.residuals.errors)
    )
    floor = posterior.error_model.resolution / posterior.sigma
    log_factor, law, sigma = weigh_mixture(size, posterior.options.alpha_prior, floor)
    # Screening has found that the data do not call for one, so its odds are at most even.
    chance = special.expit(min(log_factor, 0.0) if posterior.error_model.screened else log_factor)
    return chance * law.probability(size / sigma)


def robustness_weights(posterior: Posterior) -> np.ndarray:
    """Return each design row's pull for each unit of residual, relative to an ordinary row's."""
    size = np.maximum(np.abs(posterior.residuals.errors), limits.FULL_WEIGHT)
    law = posterior.laws.typical
    side = np.where(posterior.residuals.errors < 0, -1.0, 1.0)
    ordinary = posterior.laws.typical_family.score(side * limits.FULL_WEIGHT) / limits.FULL_WEIGHT
    if isinstance(law, Contaminated):
        usual = replace(law, share=min(posterior.laws.shares[ORDINARY].mean(), 0.5))
        ordinary = usual.score(side * limits.FULL_WEIGHT) / limits.FULL_WEIGHT
    weights = np.ones(posterior.design.y.size)
    relative = np.minimum(law.score(side * size) / size / ordinary, 1.0)
    if posterior.options.judges_residuals:  # Otherwise a large response counts as any other.
        weights[posterior.rows] = np.where(size > limits.FULL_WEIGHT, relative, 1.0)
    return np.where(posterior.excluded | (posterior.kinds == OUTLIER), 0.0, weights)


def upper_fence(values: np.ndarray) -> float:
    """Return the upper hinge plus 1.5 hinge spreads, as in R's boxplot.stats."""
    ordered = np.sort(values[~np.isnan(values)])
    half = (ordered.size + 1) // 2
    lower, upper = np.median(ordered[:half]), np.median(ordered[-half:])
    return float(upper + 1.5 * (upper - lower))
