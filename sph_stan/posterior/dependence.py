"""What is asked of how a fit's errors depend on earlier ones, and the answers if they do not."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from sph_stan.design.design import Rows
from sph_stan.design.series import Series
from sph_stan.model.spec import FAR_EXCLUDED, OUTLIER
from sph_stan.posterior.error_model import ErrorModel
from sph_stan.problem.dependence import INDEPENDENT, Dependence
from sph_stan.support.memory import blocks

Some = slice | np.ndarray  # of the draws


class RawResiduals(Protocol):
    """The responses less the line, by row of the design."""

    @property
    def mean(self) -> np.ndarray: ...

    def draws(self, which: np.ndarray, draws: Some = ...) -> np.ndarray: ...

    def standardised(self, innovations: np.ndarray) -> np.ndarray: ...

    def averaged_errors(self) -> np.ndarray: ...


class ErrorSource(Protocol):
    """New errors of weight 1, as `NewErrors` draws them."""

    def innovations(self, *rows: int) -> np.ndarray: ...

    def spikes(self, *rows: int) -> np.ndarray | float: ...

    def root_weights(self, rows: Rows, which: Some, draws: Some) -> np.ndarray: ...

    def at(self, errors: np.ndarray, rows: Rows, which: Some, draws: Some) -> np.ndarray: ...


@dataclass(frozen=True)
class FittedDependence:
    """Independent errors. Its subclasses override what autoregression changes."""

    noun: ClassVar[str] = "residuals"  # for what is left of the errors, given those before them
    # Whether an error lasts. Its shocks then add up, and blur the level of the line.
    persists: ClassVar[bool] = False

    series: Series
    ar: np.ndarray  # (chain, draw, lag)
    kinds: np.ndarray  # of each row
    error_model: ErrorModel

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

    @cached_property
    def kind(self) -> Dependence:
        """The rows' places in time, with a gap at each row that is not carried on."""
        return INDEPENDENT

    @property
    def anchors(self) -> np.ndarray:
        """By modelled row, whether one series starts from it. See `Dependence.anchors`."""
        return np.broadcast_to(self.kind.anchors, self.rows.shape)

    @property
    def shows_shape(self) -> Any:
        """By modelled row, whether its error says what a new innovation may be."""
        return True

    def moving(self, rows: np.ndarray) -> np.ndarray:
        """Mark those of these rows that say something of the errors' spread."""
        return np.ones(rows.size, dtype=bool)

    def scaling(self, rows: np.ndarray, draws: Some = slice(None)) -> np.ndarray | float:
        """Return what standardises each innovation. It is below 1 if a row lacks a full past."""
        return 1.0

    def carried_over(self, residuals: RawResiduals, rows: np.ndarray, draws: Some) -> Any:
        """Return the part of each row's error that the rows before it predict."""
        return 0.0

    def filtered(self, values: Any) -> Any:
        """Return the innovations of some columns, under the posterior mean filter."""
        return values

    def filtered_at(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return that at some modelled rows, given the values of `Dependence.inputs_for` them."""
        return values

    def mean_innovations(self, residuals: RawResiduals) -> np.ndarray:
        """Return the standardised innovations of the modelled rows, at the posterior mean."""
        return residuals.standardised(self.filtered(residuals.mean))

    def places_ahead(self, rows: Rows, forecast: bool | None) -> np.ndarray | None:
        """Return the `Series.places_ahead` of the rows whose errors the sample foretells."""
        return None

    def of_periods(self, places: np.ndarray) -> np.ndarray | None:
        """Return the places of some periods to come, if the sample foretells their errors."""
        return None

    def is_unplaced(self, rows: Rows) -> bool:
        """Return whether it matters, and is unclear, if new rows follow the sample."""
        return False

    def lone_error(self, errors: ErrorSource) -> np.ndarray:
        """Return one error for each draw, for a row whose neighbours in time are unknown."""
        return errors.innovations()

    def add_new_run(
        self, values: np.ndarray, errors: ErrorSource, rows: Rows, draws: np.ndarray
    ) -> None:
        """Add to (rows, draws) errors that owe nothing to those seen."""
        for block in blocks(len(values), self.ar.shape[0] * self.ar.shape[1]):
            noise = errors.innovations(len(values[block]))[:, draws]
            values[block] += errors.at(noise, rows, block, draws)
