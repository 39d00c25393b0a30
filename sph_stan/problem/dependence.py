"""How the errors depend on earlier ones: not at all, or by autoregression in one series or many."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sph_stan.numerics import autoregression, stationary
from sph_stan.numerics.convex import fit_pseudo_huber
from sph_stan.numerics.stationary import Links, link_rows

_FLAT = 1e-30


class Dependence:
    """Independent errors, and what the stages may ask of any other kind.

    A mask by row may be one truth value for all rows. `partial` has the partial autocorrelations.
    """

    order = 0
    rounds: ClassVar[int] = 0  # in which a first fit improves the line and `partial` in turn
    # Each partial autocorrelation r has the prior (1 - r^2) to this power.
    prior_power: ClassVar[float] = 0.0
    repeats: Any = np.False_  # the rows in a run of equal responses, if such runs are common

    @property
    def anchors(self) -> Any:
        """The rows whose error shows the line's level, and is no innovation to be judged."""
        return np.False_

    @property
    def latest_first(self) -> np.ndarray:
        """The places of the rows from the end of time backwards, if they have one end."""
        return np.empty(0, dtype=int)

    def only(self, keep: np.ndarray) -> "Dependence":
        """Return the dependence of the rows where `keep` holds, at the same times."""
        return self

    def forgettable(self, out: np.ndarray) -> np.ndarray:
        """Return those of the rows `out` of the likelihood that no other row needs as its past."""
        return out

    def followers(self, marked: np.ndarray) -> Any:
        """Return, by row, whether its innovation draws on any of the `marked` rows."""
        return np.False_

    def with_pasts(self, marked: np.ndarray) -> np.ndarray:
        """Return the marked rows, and those that their innovations draw on."""
        return marked

    def leading(self, out: np.ndarray) -> Any:
        """Mark the rows that come before the first one that is not `out`."""
        return np.False_

    def may_be_outlying(self, by_residual: bool, spikes: np.ndarray) -> Any:
        """Mark the rows that can be discounted for their error alone."""
        return by_residual

    def inputs_for(self, rows: np.ndarray) -> np.ndarray:
        """Return the places of the rows that `filtered` must be given, to return these."""
        return rows

    def filtered(self, values: np.ndarray, partial: np.ndarray, rows: Any) -> np.ndarray:
        """Return the innovations of `values` at these rows."""
        return values

    def log_scaling(self, partial: np.ndarray, rows: np.ndarray) -> float:
        """Return the log Jacobian of that filter."""
        return 0.0

    def fit_partial(
        self, errors: np.ndarray, rows: np.ndarray, weight: np.ndarray, corner: float
    ) -> np.ndarray:
        """Estimate `partial` by a pseudo-Huber regression of these rows' errors on their lags."""
        return np.empty(0)


INDEPENDENT = Dependence()


@dataclass(frozen=True)
class Serial(Dependence):
    """Autoregressive errors in each of several series, which start afresh and share `partial`.

    Their prior is uniform, as many series know it well, and each level would run off near 1.
    """

    series: np.ndarray
    times: np.ndarray  # whole steps
    order: int = 1
    repeats: Any = np.False_

    gaps: np.ndarray | None = None  # bool: rows that are filtered, but are the past of no other

    rounds = 3

    @staticmethod
    def of(series: np.ndarray, times: np.ndarray, order: int, repeats: np.ndarray) -> "Serial":
        return (Serial if np.ptp(series) else OneSeries)(series, times, order, repeats)

    @cached_property
    def links(self) -> Links:
        usable = np.ones(self.series.size, dtype=bool) if self.gaps is None else ~self.gaps
        return link_rows(self.series, self.times, self.order, usable)

    @property
    def has_past(self) -> np.ndarray:
        """By row, whether all of the `order` periods before it were seen."""
        return self.links.pattern == self.order

    def reversed(self) -> Self:
        """Run time backwards, which leaves a stationary autoregression as it is."""
        return replace(self, times=-self.times)

    def after_screening(self, excluded: np.ndarray, discounted: np.ndarray) -> Self:
        """Return the series with a gap at each row whose error is not carried on."""
        return replace(self, gaps=discounted)

    def only(self, keep: np.ndarray) -> "Serial":
        return self.of(self.series[keep], self.times[keep], self.order, self.repeats[keep])

    def forgettable(self, out: np.ndarray) -> np.ndarray:
        return np.zeros_like(out)

    def followers(self, marked: np.ndarray) -> np.ndarray:
        depth = np.where(self.links.pattern > self.order, 1, self.links.pattern)
        return (marked[self.links.earlier] & (np.arange(self.order)[:, None] < depth)).any(axis=0)

    def with_pasts(self, marked: np.ndarray) -> np.ndarray:
        return marked | np.isin(np.arange(marked.size), self.links.earlier[:, marked])

    def leading(self, out: np.ndarray) -> np.ndarray:
        return self.times < self.times[~out].min(initial=self.times.max())

    def may_be_outlying(self, by_residual: bool, spikes: np.ndarray) -> Any:
        """Return the spikes. A shock is carried on, and stays for the error law to deal with."""
        return spikes

    def inputs_for(self, rows: np.ndarray) -> np.ndarray:
        return np.arange(self.series.size)

    def filtered(self, values: np.ndarray, partial: np.ndarray, rows: Any) -> np.ndarray:
        return stationary.innovations(self.links, partial, values, rows)

    def log_scaling(self, partial: np.ndarray, rows: np.ndarray) -> float:
        return stationary.log_scaling(self.links, partial, rows)

    def fit_partial(
        self, errors: np.ndarray, rows: np.ndarray, weight: np.ndarray, corner: float
    ) -> np.ndarray:
        rows, weight = rows[self.has_past[rows]], weight[self.has_past[rows]]
        if rows.size <= self.order:
            return np.zeros(self.order)
        past, flat = errors[self.links.earlier[:, rows]] * weight, np.full(self.order, _FLAT)
        phi = fit_pseudo_huber(past.T, errors[rows] * weight, corner, flat)
        return autoregression.partial_autocorrelations(phi, bound=0.995)


class OneSeries(Serial):
    """Autoregressive errors in one series, which carries on the shock of a discounted row.

    It has the reference prior, without which its forecasts revert too soon.
    """

    prior_power = -0.5

    @property
    def anchors(self) -> np.ndarray:
        return self.links.pattern == 0

    @property
    def latest_first(self) -> np.ndarray:
        return np.argsort(-self.times)

    def after_screening(self, excluded: np.ndarray, discounted: np.ndarray) -> Self:
        return replace(self, gaps=excluded)

    def may_be_outlying(self, by_residual: bool, spikes: np.ndarray) -> Any:
        return by_residual
