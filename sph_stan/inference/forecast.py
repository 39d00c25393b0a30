"""Forecasts of the periods that follow a sample, with any lags of the response carried forward."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.design.compact import plain_part
from sph_stan.design.design import Membership, Rows
from sph_stan.design.forecast_rows import Future
from sph_stan.design.paths import Paths, steps_back
from sph_stan.errors import InputError
from sph_stan.formula.lags import is_lagged
from sph_stan.formula.syntax import names_in
from sph_stan.inference import predict
from sph_stan.inference.inverse import inverse_of
from sph_stan.inference.later_errors import later_errors
from sph_stan.inference.new_errors import NewErrors
from sph_stan.inference.original_scale import bounded_mean
from sph_stan.inference.summary import tail_probabilities
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks, require_memory


@dataclass(frozen=True)
class Forecast:
    """The forecast of the periods in `future` by one fit."""

    posterior: Posterior
    future: Future

    def __post_init__(self) -> None:
        quantile, carried = self.posterior.options.quantile, self.future.feeds_back
        if quantile and carried and self.future.periods.steps > 1:
            raise InputError(
                option("quantile") + " does not work with a forecast of several steps and a lag "
                "of the response, since one quantile does not give the paths between. Fit the "
                "later period directly, as in y ~ lag(y, 4)."
            )

    def _rows_at(self, paths: Paths, series: slice, step: int) -> Rows:
        """Return a row for each of some series and each path, at one step ahead."""
        periods = self.future.periods
        which = np.arange(step - 1, len(periods), periods.steps)[series].repeat(paths.count)
        return self.future.rows(
            which, {node: paths.value(node, step) for node in self.future.lagged}
        )

    @cached_property
    def rows(self) -> Rows:
        """The periods' rows, with lags of the response on the path that has no errors."""
        future, every = self.future, slice(None)
        which, steps = np.arange(len(future.periods)), future.periods.steps
        if not future.lagged:
            return future.rows(which, {})
        paths = future.paths(every, 1)
        for step in range(1, steps) if future.feeds_back else ():
            line = self.posterior.line.mean(self._rows_at(paths, every, step))
            paths.record(future.response, step, line)
        return future.rows(which, {node: paths.by_period(node, steps) for node in future.lagged})

    @cached_property
    def _places(self) -> np.ndarray | None:
        return self.posterior.dependence.of_periods(self.future.periods.places)

    @cached_property
    def _slips(self) -> np.ndarray:
        """Mark the discounted rows that a lag of the response ties to another such row.

        One wrong value spoils each row that holds it. The series did not carry it on, so the paths
        must not either.
        """
        future, out = self.future, self.posterior.residuals.left_out
        series, times = self.posterior.series.codes, self.posterior.series.times
        slips = np.zeros_like(out)
        places = pd.MultiIndex.from_arrays([series[out], times[out]])
        nodes = (future.response, *future.lagged)
        for back in set().union(*(steps_back(node, future.unknown) for node in nodes)) - {0}:
            for shift in (back, -back):
                tied = pd.MultiIndex.from_arrays([series[out], times[out] + shift])
                slips[out] |= tied.isin(places)
        return slips

    def summary(self, level: float, original_scale: bool) -> np.ndarray:
        """Return (row, 3): the mean, and the interval of a new response."""
        future, posterior = self.future, self.posterior
        summed = original_scale and future.is_differenced
        if summed and posterior.options.quantile and future.periods.steps > 1:
            raise InputError(
                option("quantile") + " does not work with original_scale and several steps of "
                "diff(), since quantiles do not add up."
            )
        slipped = self._slips.any() and not posterior.options.quantile
        if not (summed or slipped or (future.feeds_back and future.periods.steps > 1)):
            method = predict.on_original_scale if original_scale else predict.predict
            return method(posterior, self.rows, level, "response", self._places)[:, :3]
        tails = tail_probabilities(level)
        predict.require_scales(posterior, self.rows)
        require_memory(
            8.0 * len(future.periods) * posterior.size, "This forecast", "Take fewer steps."
        )
        errors = NewErrors(posterior, passing=self._slips)
        widened = posterior.reported if self._places is None else posterior  # see `later_errors`
        paths = self._unfold(widened, self._errors(errors, True), original_scale)
        return np.column_stack([self._mean(original_scale), *np.quantile(paths, tails, axis=1)])

    def _mean(self, original_scale: bool) -> np.ndarray:
        """Average pairs of paths with opposite errors, which in a linear model cancel exactly."""
        posterior = replace(self.posterior, rescaling=None)
        errors = NewErrors(posterior, outlier=False)
        if posterior.options.quantile:
            return np.median(self._unfold(posterior, 0 * self._errors(errors, False), True), axis=1)
        expected, realised = (self._errors(errors, noisy) for noisy in (False, True))
        if original_scale:  # on which the errors' skew matters, and is kept
            realised -= np.mean(realised - expected, axis=1, keepdims=True)
            return bounded_mean(self._unfold(posterior, realised, True))
        pair = (
            self._unfold(posterior, each, False) for each in (realised, 2 * expected - realised)
        )
        return np.mean([paths.mean(axis=1) for paths in pair], axis=0)

    def _errors(self, errors: NewErrors, noisy: bool) -> np.ndarray:
        """Return (row, draw) of the errors to come, or of their means."""
        rows, every = self.rows, slice(None)
        if self._places is not None:
            return later_errors(errors.posterior, self._places, rows, errors, noisy=noisy)
        if noisy:
            return errors.at(errors.innovations(len(rows.x)), rows, every)
        return np.full(self.posterior.size, errors.drift) / errors.root_weights(rows, every)

    def _unfold(self, posterior: Posterior, errors: np.ndarray, original: bool) -> np.ndarray:
        """Return (row, draw) of the response, along one path for each draw."""
        future, size, steps = self.future, posterior.size, self.future.periods.steps
        values = (posterior.line.draws(self.rows, slice(None)) + errors).reshape(-1, steps, size)
        inverse = inverse_of(posterior.design) if original and not future.is_differenced else None
        width = 8 * size * (1 + plain_part(self.rows.x)[1].size)
        for series in blocks(len(values), width):
            paths = future.paths(series, size)
            for step in range(1, steps + 1):
                now = values[series, step - 1].copy()
                if future.feeds_back and step > 1:
                    typical = self.rows[np.arange(step - 1, len(self.rows.x), steps)[series]]
                    now = now + _moved(posterior, self._rows_at(paths, series, step), typical)
                innermost, undone = paths.record(future.response, step, now.ravel())
                if original and not inverse and any(map(is_lagged, names_in(innermost))):
                    raise InputError(f"original_scale cannot undo {posterior.design.response!r}.")
                values[series, step - 1] = (
                    undone.reshape(now.shape) if original and not inverse else now
                )
        values = values.reshape(-1, size)
        if np.any(~np.isfinite(values).all(axis=1) & np.isfinite(posterior.line.mean(self.rows))):
            raise InputError(
                "Some paths of the forecast leave the range in which the formula's lags have a "
                "value, as when a log meets a negative response. Take fewer steps, or transform "
                "the response as its lag is, as in log(y) ~ lag(log(y))."
            )
        return inverse(values) if inverse else values


def _moved(posterior: Posterior, rows: Rows, typical: Rows) -> np.ndarray:
    """Return (series, draw): how far each path's own lags move the line from that of `typical`.

    `rows` has a row for each series and draw.
    """
    shape = len(typical.x), posterior.size

    def change(own: np.ndarray, usual: np.ndarray) -> np.ndarray:
        return own.reshape(*shape, -1) - usual.reshape(shape[0], 1, -1)

    (x, places), first = plain_part(rows.x), int(posterior.design.intercept)
    coef = posterior.line.coefficients(first + places).reshape(posterior.size, -1)
    moved = np.zeros(shape)
    if places.size:
        moved += np.einsum("sdk,dk->sd", change(x, plain_part(typical.x)[0]), coef)
    for name, own in typical.memberships.items():
        columns = change(rows.memberships[name].columns, own.columns)
        for term in np.flatnonzero(columns.any(axis=(0, 1))):
            unit = Membership(own.codes, np.eye(columns.shape[2])[[term] * shape[0]])
            moved += columns[..., term] * posterior.levels[name].linear(unit, slice(None), False)
    if rows.offset is not None and typical.offset is not None:
        moved += change(rows.offset, typical.offset)[..., 0]
    return moved
