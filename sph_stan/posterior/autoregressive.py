"""A fit's autoregressive errors: their filter, what they carry over, and how they go on."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sph_stan.design.design import Rows
from sph_stan.design.series import LONGEST_FORECAST
from sph_stan.model.serial import dependence_of
from sph_stan.model.spec import OUTLIER
from sph_stan.numerics.autoregression import partial_autocorrelations
from sph_stan.numerics.stationary import LONGEST_GAP, filter_matrix, filter_table, link_rows
from sph_stan.posterior.dependence import ErrorSource, FittedDependence, RawResiduals, Some
from sph_stan.problem.dependence import Serial

_MEMORY_STEPS = 200  # innovations simulated to reach the errors' stationary spread


class Autoregressive(FittedDependence):
    """Autoregressive errors, in one series or in a panel."""

    noun, persists = "innovations", True

    @cached_property
    def kind(self) -> Serial:
        kind = dependence_of(self.series.design, self.series.line, self.ar.shape[-1])
        assert isinstance(kind, Serial)
        return kind.after_screening(self.excluded, self.excluded | (self.kinds == OUTLIER))

    @cached_property
    def _partial(self) -> np.ndarray:
        return partial_autocorrelations(self._phi, bound=1 - 1e-12)

    @property
    def _phi(self) -> np.ndarray:
        return self.ar.reshape(-1, self.ar.shape[-1]).T

    @property
    def mean_partial(self) -> np.ndarray:
        return np.asarray(self._partial.mean(axis=1))

    @cached_property
    def filters(self) -> np.ndarray:
        """The autoregression's `filter_table`, with the draws last."""
        return filter_table(self._partial, self.kind.links.longest)

    @cached_property
    def _mean_filter(self) -> sparse.csr_array:
        return filter_matrix(self.kind.links, self.mean_partial)

    @property
    def shows_shape(self) -> Any:
        """The error of a series' first row says more of its level than of an innovation."""
        return self.kind.links.pattern > 0 if self.error_model.follows_series else True

    def moving(self, rows: np.ndarray) -> np.ndarray:
        repeats = self.kind.repeats[rows] & self.error_model.follows_series
        return ~repeats | repeats.all()

    def scaling(self, rows: np.ndarray, draws: Some = slice(None)) -> np.ndarray | float:
        return self.filters[:, 0, draws][self.kind.links.pattern[rows]]

    def carried_over(self, residuals: RawResiduals, rows: np.ndarray, draws: Some) -> Any:
        table, links = self.filters[..., draws], self.kind.links
        return sum(
            table[links.pattern[rows], lag] * residuals.draws(earlier[rows], draws)
            for lag, earlier in enumerate(links.earlier, start=1)
        )

    def filtered(self, values: Any) -> Any:
        return self._mean_filter @ values

    def filtered_at(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.filtered(values)[rows]

    def mean_innovations(self, residuals: RawResiduals) -> np.ndarray:
        # The line and phi trade off along a curve, and their two means may lie far off it.
        averages = self.error_model.follows_series
        return residuals.averaged_errors() if averages else super().mean_innovations(residuals)

    def places_ahead(self, rows: Rows, forecast: bool | None) -> np.ndarray | None:
        return None if forecast is False else self.series.places_ahead(rows, bool(forecast))

    def of_periods(self, places: np.ndarray) -> np.ndarray:
        return places

    def is_unplaced(self, rows: Rows) -> bool:
        return not self.series.shows_place_of(rows)

    def lone_error(self, errors: ErrorSource) -> np.ndarray:
        # Start at the stationary variance, and let the recursion give it its shape.
        phi, partial = self._phi, partial_autocorrelations(self._phi, bound=1 - 1e-9)
        first = errors.innovations() / np.sqrt(np.prod(1 - partial**2, axis=0))
        past = np.tile(first, (len(phi), 1))
        for _ in range(_MEMORY_STEPS):
            past = np.vstack([np.sum(phi * past, axis=0) + errors.innovations(), past[:-1]])
        return past[0] + errors.spikes()

    def add_new_run(
        self, values: np.ndarray, errors: ErrorSource, rows: Rows, draws: np.ndarray
    ) -> None:
        """Add a new run of the series, in which the fit's own rows keep their places in time."""
        n, root_weight = len(rows.x), errors.root_weights(rows, slice(None), draws)
        run = errors.innovations(n)[:, draws] / np.nan_to_num(root_weight, nan=1.0)
        table, times, links = self.filters[..., draws], self.kind.times, self.kind.links
        if rows.x is not self.series.design.x and n:
            times = np.arange(n)
            links = link_rows(self.series.runs_of(n), times, self.kind.order, times >= 0)
        for row in np.argsort(times[:n], kind="stable"):
            own = table[links.pattern[row]]
            run[row] = run[row] / own[0] + np.sum(own[1:] * run[links.earlier[:, row]], axis=0)
        run[np.isnan(root_weight[:, 0])] = np.nan
        values += run + np.broadcast_to(errors.spikes(n), (n, self._phi.shape[1]))[:, draws]

    def carry_forward(
        self,
        places: np.ndarray,
        table: np.ndarray,
        values_at: Callable[[np.ndarray], np.ndarray],
        innovation: Callable[[int], np.ndarray | float] = lambda row: 0.0,
        spike: Callable[[], np.ndarray | float] = lambda: 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run each series on from the `values_at` its last unbroken rows, by the filter's `table`.

        Return the values at `places`, and which of those no series leads to. They get zeros.
        """
        serial = self.kind
        assert serial.gaps is not None
        usable = np.flatnonzero(~serial.gaps)
        usable = usable[np.lexsort((-serial.times[usable], serial.series[usable]))]
        codes, unplaced = serial.series[usable], places[:, 0] < 0
        result = np.zeros((len(places), values_at(usable[:1]).shape[1]))
        for code in np.unique(places[~unplaced, 0]):
            wanted = np.flatnonzero(places[:, 0] == code)
            seen = usable[slice(*codes.searchsorted([code, code + 1]))][: serial.order]
            if not seen.size or places[wanted, 1].min() - serial.times[seen[0]] > LONGEST_GAP:
                unplaced[wanted] = True
                continue
            last = serial.times[seen[0]]
            unplaced[wanted[places[wanted, 1] - last > LONGEST_FORECAST]] = True
            past = values_at(seen[serial.times[seen] == last - np.arange(seen.size)])
            for time in range(last + 1, places[wanted[~unplaced[wanted]], 1].max() + 1):
                now, own = wanted[places[wanted, 1] == time], table[len(past)]
                error = np.sum(own[1 : len(past) + 1] * past, axis=0)
                error += innovation(now[0] if now.size else wanted[0]) / own[0]
                result[now] = error + spike()
                past = np.vstack([error, past[: serial.order - 1]])
        return result, unplaced
