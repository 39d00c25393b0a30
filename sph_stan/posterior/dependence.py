"""How a fit's errors depend on earlier ones: not at all, or by autoregression."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from sph_stan.design.design import Design
from sph_stan.design.timeline import Timeline
from sph_stan.model.serial import serial_of
from sph_stan.model.spec import FAR_EXCLUDED, OUTLIER
from sph_stan.numerics.autoregression import partial_autocorrelations
from sph_stan.numerics.stationary import Links, Serial, filter_matrix, filter_table

Some = slice | np.ndarray  # of the draws


class RawResiduals(Protocol):
    """The responses less the line, by row of the design."""

    @property
    def mean(self) -> np.ndarray: ...

    def draws(self, which: np.ndarray, draws: Some = ...) -> np.ndarray: ...


@dataclass(frozen=True)
class Dependence:
    """Independent errors. Its subclasses override what autoregression changes."""

    is_exact_series: ClassVar[bool] = False  # whether it has the stationary likelihood
    design: Design
    timeline: Timeline
    ar: np.ndarray  # (chain, draw, lag)
    kinds: np.ndarray  # of each row

    @cached_property
    def rows(self) -> np.ndarray:
        """The places of the modelled rows."""
        return np.arange(self.kinds.size)

    @cached_property
    def excluded(self) -> np.ndarray:
        """By row of the design, whether the screening took it out of the data to be modelled."""
        return (self.kinds >= FAR_EXCLUDED) & (self.kinds != OUTLIER)

    @cached_property
    def counted(self) -> np.ndarray:
        """By modelled row, whether it is in the likelihood."""
        return ~self.excluded & (self.kinds != OUTLIER)

    @property
    def serial(self) -> Serial | None:
        """The rows' places in time."""
        return None

    @property
    def links(self) -> Links | None:
        return self.serial.links if self.serial else None

    @cached_property
    def _partial(self) -> np.ndarray:
        chains, draws, order = self.ar.shape
        return partial_autocorrelations(self.ar.reshape(chains * draws, order).T, bound=1 - 1e-12)

    @property
    def mean_partial(self) -> np.ndarray:
        return np.asarray(self._partial.mean(axis=1))

    @cached_property
    def filters(self) -> np.ndarray:
        """The autoregression's `filter_table`, with the draws last."""
        assert self.links
        return filter_table(self._partial, self.links.longest)

    def scaling(self, rows: np.ndarray, draws: Some = slice(None)) -> np.ndarray | float:
        """Return what standardises each innovation. It is below 1 if a row lacks a full past."""
        return 1.0

    def carried_over(self, residuals: RawResiduals, rows: np.ndarray, draws: Some) -> Any:
        """Return the part of each row's error that the rows before it predict."""
        return 0.0

    def filtered(self, values: Any) -> Any:
        """Return the innovations of some columns, under the posterior mean filter."""
        return values

    def mean_innovations(self, residuals: RawResiduals) -> np.ndarray:
        """Return the innovations of the residuals at the posterior mean."""
        return np.asarray(self.filtered(residuals.mean))


class Autoregressive(Dependence):
    """Autoregressive errors, in one series or in a panel."""

    is_exact_series = True

    @cached_property
    def serial(self) -> Serial:
        """The rows' places in time, with a gap at each row that is not carried on.

        One series carries on the shock of a discounted row, and a panel does not.
        """
        serial = serial_of(self.design, self.timeline, self.ar.shape[-1])
        assert serial
        return replace(serial, gaps=self.excluded if serial.is_one_series else ~self.counted)

    @cached_property
    def _mean_filter(self) -> sparse.csr_array:
        return filter_matrix(self.serial.links, self.mean_partial)

    def scaling(self, rows: np.ndarray, draws: Some = slice(None)) -> np.ndarray | float:
        return self.filters[:, 0, draws][self.serial.links.pattern[rows]]

    def carried_over(self, residuals: RawResiduals, rows: np.ndarray, draws: Some) -> Any:
        table, links = self.filters[..., draws], self.serial.links
        return sum(
            table[links.pattern[rows], lag] * residuals.draws(earlier[rows], draws)
            for lag, earlier in enumerate(links.earlier, start=1)
        )

    def filtered(self, values: Any) -> Any:
        return self._mean_filter @ values
