"""The mean of a response whose log or root was fitted.

The mean is not the line carried back, since the errors add to it. Their part is Duan's smearing
estimate, from the residuals of the rows that are not discounted. The working law is not asked: the
exponential of its tails, or of an outlier component's, may have no mean. Where spread or skew
changes with the predictors, so does that part, and `calibration` follows it.
"""

from functools import cached_property

import numpy as np

from sph_stan import limits
from sph_stan.design.compact import plain_part
from sph_stan.design.design import Rows
from sph_stan.design.survey import resampled
from sph_stan.inference.calibration import Calibration, calibrate
from sph_stan.inference.groups import residual_sd
from sph_stan.inference.inverse import inverse_of
from sph_stan.inference.outliers import measured_columns
from sph_stan.numerics.dispersion import fit_log_spread
from sph_stan.posterior.record import Posterior

_MOST_ROWS, _MOST_LEVELS, _KNOTS = 20_000, 2000, 40
_HELD_IN = 0.001  # of the draws of a forecast, at each end


def bounded_mean(draws: np.ndarray) -> np.ndarray:
    """Average (rows, draws) with the extremes winsorised, as an exponential may have no mean."""
    low, high = np.quantile(draws, [_HELD_IN, 1 - _HELD_IN], axis=1, keepdims=True)
    return np.asarray(np.clip(draws, low, high).mean(axis=1))


class OriginalScale:
    """The estimator of a fit's mean responses on the scale before their log or root."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.inverse = posterior, inverse_of(posterior.design)
        rows = posterior.rows[posterior.inliers]
        if rows.size > _MOST_ROWS:
            rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
        self.rows = resampled(rows, posterior.design.sampling_weights[rows], rows.size)
        columns = np.intersect1d(plain_part(posterior.design.x)[1], measured_columns(posterior))
        self.columns = columns[: None if limits.CALIBRATION_ROWS * columns.size <= rows.size else 0]

    def _modelled_spread(self, rows: Rows, which: slice | np.ndarray) -> np.ndarray:
        return 1 / self.posterior.laws.root_weights(rows, which, None)[:, 0]

    @cached_property
    def _power(self) -> float:
        """The power of the modelled spread that the residuals follow, as far as they show it.

        Weights are often sizes and not precisions. The lightest rows would then get a spread that
        they do not have, and its exponential would swamp every mean.
        """
        design = self.posterior.design
        if design.weights is None or design.known_se:
            return 1.0
        spread = self._modelled_spread(design.rows, self.rows)
        sizes = np.abs(self.posterior.residuals.response[self.rows] - self._own_line) / spread
        return 1 + float(fit_log_spread(np.log(spread)[:, None], sizes)[0])

    def _spread(self, rows: Rows, which: slice | np.ndarray = slice(None)) -> np.ndarray:
        return self._modelled_spread(rows, which) ** self._power

    @cached_property
    def _own_spread(self) -> np.ndarray:
        return self._spread(self.posterior.design.rows, self.rows)

    @cached_property
    def _own_line(self) -> np.ndarray:
        return self.posterior.line.mean(self.posterior.design.rows)[self.rows]

    @cached_property
    def _residuals(self) -> np.ndarray:
        """The inliers' residuals, each scaled to a row of weight 1."""
        posterior = self.posterior
        residuals = (posterior.residuals.response[self.rows] - self._own_line) / self._own_spread
        if posterior.has_levels:  # whose effects have taken a share of them
            residuals *= residual_sd(posterior) / np.sqrt(np.mean(residuals**2))
        return residuals

    def _lift(self, errors: np.ndarray) -> np.ndarray:
        """Return what smearing averages: the errors' exponentials, or for a root their squares."""
        return np.exp(self.inverse.rate * errors) if self.inverse.rate else errors**2

    @cached_property
    def _smearing(self) -> tuple[np.ndarray, np.ndarray]:
        """Spreads that span the fit's own, and the log of the average lift at each."""
        knots = np.unique(np.geomspace(self._own_spread.min(), self._own_spread.max(), _KNOTS))
        return knots, self._log_lifts(knots)

    def _log_lifts(self, spreads: np.ndarray) -> np.ndarray:
        return np.log([self._lift(spread * self._residuals).mean() + 1e-300 for spread in spreads])

    def _smeared(self, line: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Return the mean of the log's or the root's argument, for a line of (rows, draws)."""
        logs = np.interp(spread, *self._smearing)
        beyond = (spread < self._smearing[0][0]) | (spread > self._smearing[0][-1])
        if beyond.any():
            knots = np.unique(np.quantile(spread[beyond], np.linspace(0, 1, _KNOTS)))
            logs[beyond] = np.interp(spread[beyond], knots, self._log_lifts(knots))
        if self.inverse.rate:
            return np.exp(self.inverse.rate * line + logs[:, None])
        return line * (line + 2 * self._residuals.mean() * spread[:, None]) + np.exp(logs)[:, None]

    @cached_property
    def _calibration(self) -> Calibration:
        """The regression of the responses' departures from their smeared means on the design."""
        posterior, line, spread = self.posterior, self._own_line, self._own_spread
        # The line has already made its scores sum to zero along each column.
        ratio = spread / self._modelled_spread(posterior.design.rows, self.rows)
        scores = self._residuals * ratio
        if not posterior.dependence.persists:
            scores = posterior.laws.typical_family.score(scores / posterior.sigma)
        scores = scores * ratio
        if self.inverse.rate:
            seen = np.exp(self.inverse.rate * spread * self._residuals)
            mean, pulls = self._smeared(0 * line[:, None], spread)[:, 0], np.array([scores])
        else:
            seen = (line + spread * self._residuals) ** 2
            mean = self._smeared(line[:, None], spread)[:, 0]
            pulls = np.array([scores, scores * line]) / mean
        x = posterior.design.x[:, self.columns][self.rows]
        return calibrate(x, seen / mean - 1, pulls.T * spread[:, None], spread**-2.0)

    @cached_property
    def _calibration_draws(self) -> np.ndarray:
        rng = np.random.default_rng([self.posterior.options.seed, 6])
        return self._calibration.draws(rng, self.posterior.size)

    def _of_new_levels(self, rows: Rows) -> list[np.ndarray]:
        """Return, for each grouping and by row, the average lift of a new level's effects."""
        found = []
        for name, levels in self.posterior.levels.items():
            effects, own = levels.draws.effects, rows.memberships[name]
            ordinary = np.flatnonzero(levels.outlying[1] <= 0.5)[:_MOST_LEVELS]
            some = np.linspace(0, len(effects) - 1, _MOST_LEVELS // ordinary.size + 1).astype(int)
            seen = effects[some][..., ordinary]
            seen = np.hstack(list(seen - seen.mean(axis=2, keepdims=True)))
            columns, places = np.unique(own.columns, axis=0, return_inverse=True)
            lift = np.array([self._lift(column @ seen).mean() for column in columns])
            is_new = own.codes >= effects.shape[2]
            found.append(np.where(is_new, lift[places.ravel()], 1.0 * bool(self.inverse.rate)))
        return found

    def means(self, reported: Posterior, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mean response, averaged over new levels, and (rows, draws) of it.

        For a fit of a quantile they are that quantile.
        """
        line = reported.line.draws(rows.in_groups([]), slice(None))
        for name, own in rows.memberships.items():
            levels = reported.levels[name]
            known = own.codes < levels.mean.shape[1]
            line[known] += levels.linear(own[known], slice(None), False)
        # The exponential of a long tail has no mean, so the estimate is at the line's own mean.
        line = np.column_stack([self.posterior.line.mean(rows), line])
        with np.errstate(over="ignore"):
            values = self.inverse.response(np.minimum(self._argument(line, rows), 1e150))
        return values[:, 0], values[:, 1:]

    def _argument(self, line: np.ndarray, rows: Rows) -> np.ndarray:
        """Return the calibrated mean of the log's or the root's argument, or else its quantile."""
        if self.posterior.options.quantile:
            return self.inverse.argument(line)
        fitted = self._calibration
        coef = np.column_stack([fitted.coef, self._calibration_draws])
        correction = fitted.columns(rows.x[:, self.columns]) @ coef
        smeared = self._smeared(line, self._spread(rows))
        of_levels = np.reshape(self._of_new_levels(rows), (-1, len(line), 1))
        if self.inverse.rate:
            return smeared * np.exp(correction) * of_levels.prod(axis=0)
        return smeared * np.exp(correction) + of_levels.sum(axis=0)
