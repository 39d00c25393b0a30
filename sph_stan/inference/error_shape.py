"""The skew and the changing spread of a fit's ordinary residuals, for its predictions."""

from dataclasses import dataclass

import numpy as np

from sph_stan import limits
from sph_stan.design.compact import plain_part
from sph_stan.design.design import Rows
from sph_stan.design.survey import resampled
from sph_stan.inference.outliers import measured_columns
from sph_stan.inference.traits import trait_columns
from sph_stan.numerics import basis
from sph_stan.numerics.dispersion import NormalScores, fit_log_spread
from sph_stan.posterior.record import Posterior

_MOST_ROWS = 20_000
_SIZING_DRAWS = 10


@dataclass(frozen=True)
class ErrorShape:
    """The empirical law of the inliers' residuals, with a spread that varies by row."""

    posterior: Posterior
    columns: list[list[int]]  # see `trait_columns`
    scores: tuple[NormalScores, ...]  # of the fitted values, and of those traits
    gamma: np.ndarray  # (score, 2) their effects on the log spread, and on its upward lean
    ordered: np.ndarray  # the residuals over their spread, for a row of weight 1
    mean: float = 0.0  # theirs, as far as it is beyond chance

    @property
    def trust(self) -> float:
        """The share of new errors that come from the residuals, and not from the working law."""
        return 1 - (limits.SHAPE_ROWS / (self.ordered.size + limits.SHAPE_ROWS)) ** 2

    def spread(
        self, rows: Rows, which: slice | np.ndarray, side: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Return each row's spread over a typical row's.

        The sign of `side` chooses the errors above the line, below it or, at 0, on both sides.
        """
        logs = _scored(self.scores, _traits(self.posterior, rows, which, self.columns)) @ self.gamma
        return np.exp(logs[:, :1] + logs[:, 1:] * side)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles of a new error at these levels.

        It falls between any two neighbours of m residuals with the chance 1 / (m + 1). Beyond them
        it has exponential tails, as wide as the spacings at each end imply.
        """
        ordered, m = self.ordered, self.ordered.size
        end, places = max(int(np.sqrt(m)), 1), levels * (m + 1)
        low, high = ordered[end] - ordered[:end].mean(), ordered[-end:].mean() - ordered[-end - 1]
        beyond = low * np.log(np.minimum(places, 1)) - high * np.log(np.minimum(m + 1 - places, 1))
        return np.interp(places, np.arange(1, m + 1), ordered) + beyond


def _traits(
    posterior: Posterior, rows: Rows, which: slice | np.ndarray, columns: list[list[int]]
) -> np.ndarray:
    """Return what the spread may follow: the fitted values, and the sum of each set of columns."""
    some = rows[which]
    sums = (some.x[:, own].sum(axis=1) for own in columns)
    return np.column_stack([posterior.line.mean(some), *sums])


def _scored(scores: tuple[NormalScores, ...], traits: np.ndarray) -> np.ndarray:
    return np.column_stack([score(trait) for score, trait in zip(scores, traits.T, strict=True)])


def _fit_spreads(scored: np.ndarray, errors: np.ndarray, *, leans: bool) -> np.ndarray:
    """Return (score, 2) of the effects on the log spread, and on its asymmetry if it `leans`.

    One tail may grow while the other rests on a floor. Each keeps its own average size.
    """
    side = np.sign(errors)
    typical = [np.abs(errors[side == each]).mean() if each in side else 1.0 for each in (-1, 1)]
    size = np.abs(errors) / np.where(side < 0, *typical)
    common = fit_log_spread(scored, size)
    lean = fit_log_spread(scored * side[:, None] * leans, size / np.exp(scored @ common))
    return np.column_stack([common, lean])


def _studentised(posterior: Posterior, inliers: np.ndarray) -> np.ndarray:
    """Return the studentised residuals of these modelled rows, or NaN where a row has none."""
    design = posterior.design
    flexible = posterior.has_levels or posterior.options.prior.sparse or design.smooths
    if flexible or 2 * len(design.terms) > inliers.size:
        # The residuals of a draw are as large as the errors, however much was fitted. But they
        # would blur a sharp edge, so they give only the size.
        draws = posterior.spaced_draws(_SIZING_DRAWS)
        drawn = posterior.residuals.error_draws(inliers, draws)
        drawn *= posterior.draws.sigma.ravel()[draws]
        if not posterior.error_model.shapes_by_mean:
            return drawn[:, -1]
        errors = posterior.residuals.errors[inliers]
        return errors * np.abs(drawn).mean() / max(np.abs(errors).mean(), 1e-300)
    x = design.x - design.intercept * design.x[posterior.rows[inliers[0]]]
    hat = basis.hat_values(posterior.whitened(x)[inliers])
    left = np.where(hat < limits.OWN_COEFFICIENT, 1 - hat, np.nan)
    return posterior.sigma * posterior.residuals.errors[inliers] / np.sqrt(left)


def error_shape(posterior: Posterior) -> ErrorShape | None:
    """Estimate the shape of the errors from the inliers' residuals.

    Return None if new errors follow the working law alone, as known errors do.
    """
    known = posterior.perfect_fit or posterior.design.known_se
    if known or not posterior.error_model.shapes_predictions:
        return None
    inliers = np.flatnonzero(posterior.inliers & posterior.dependence.shows_shape)
    if inliers.size > _MOST_ROWS:
        inliers = np.sort(np.random.default_rng(0).choice(inliers, _MOST_ROWS, replace=False))
    if posterior.design.survey:  # New rows are taken to come from the population.
        inliers = resampled(inliers, posterior.design.sampling_weights[inliers], inliers.size)
    errors = _studentised(posterior, inliers) if inliers.size else np.empty(0)
    rows, errors = posterior.rows[inliers[~np.isnan(errors)]], errors[~np.isnan(errors)]
    if errors.size < 3:
        return None
    places = np.intersect1d(plain_part(posterior.design.x)[1], measured_columns(posterior))
    places = places[: None if places.size <= limits.MOST_TRAITS else 0]
    columns = [[place] for place in places.tolist()]
    if posterior.error_model.shapes_by_variable:
        columns = trait_columns(posterior.design, places, rows)
    traits = _traits(posterior, posterior.design.rows, rows, columns)
    scores = tuple(map(NormalScores.of, traits.T))
    if posterior.has_time_order and posterior.error_model.follows_series:
        # Every forecast lies at the very end of a trend.
        scores = tuple(s.held_within(trait) for s, trait in zip(scores, traits.T, strict=True))
    scored = _scored(scores, traits)
    moving, persists = posterior.dependence.moving(rows), posterior.dependence.persists
    # A series mixes its innovations, of both signs, in each error.
    gamma = _fit_spreads(scored[moving], errors[moving], leans=not persists)
    spread = np.exp(scored @ gamma[:, 0] + np.sign(errors) * (scored @ gamma[:, 1]))
    ordered = np.sort(errors / spread)
    if not posterior.error_model.follows_series:
        return ErrorShape(posterior, columns, scores, gamma, ordered)
    # A series adds its innovations up, and with them any mean that is only chance.
    seen = float(ordered.mean())
    mean = seen * max(1 - limits.CAUTION * ordered.var() / ordered.size / max(seen**2, 1e-300), 0.0)
    ordered += (mean - seen) * persists
    return ErrorShape(posterior, columns, scores, gamma, ordered, mean)
