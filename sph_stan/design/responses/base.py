"""A response that is observed in every row, and what the stages may ask of any other kind."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

Limits = tuple[float | None, float | None]
_STEP = 1e-5  # in standardised errors, for a numerical slope


class Law(Protocol):
    """A symmetric law of the standardised error."""

    def log_density(self, e: np.ndarray) -> np.ndarray: ...

    def log_tail(self, e: np.ndarray) -> np.ndarray: ...


class InvertibleLaw(Law, Protocol):
    """A law that can also find the error at which its log tail has a given value."""

    def with_log_tail(self, log_tail: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Response:
    """A response that is observed in every row, and the base of every other kind.

    The design states one value for each row. In an *unseen* row the true value is another.

    A kind's fields are arrays with a value for each row. It defines `unseen`, `log_likelihood` and
    `true_errors`, and the last two only ever get unseen rows. Their `errors` are those of the
    stated values, in units of `scale`. Both are (row, draw).
    """

    name: ClassVar[str] = "observed"
    remark: ClassVar[str] = ""  # for the printed fit

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})

    @property
    def unseen(self) -> np.ndarray:
        """The places of the rows whose true value is not seen."""
        return np.empty(0, dtype=int)

    @property
    def open_ended(self) -> np.ndarray:
        """The places of the unseen rows whose true value might be any distance away."""
        return np.empty(0, dtype=int)

    @property
    def can_be_replicated(self) -> bool:
        """Whether the record says how another true value would have been recorded."""
        return self.unseen.size == self.open_ended.size

    def log_likelihood(self, law: Law, errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the log chance, or density, of what was recorded."""
        return np.empty(errors.shape)

    def true_errors(
        self, law: InvertibleLaw, errors: np.ndarray, scale: np.ndarray, ranks: np.ndarray
    ) -> np.ndarray:
        """Return the errors that the true values have, at these ranks among all that they could."""
        return errors

    def score(self, law: Law, errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return minus the slope of the log likelihood in the error."""
        before, after = (self.log_likelihood(law, errors + h, scale) for h in (-_STEP, _STEP))
        return (before - after) / (2 * _STEP)

    def least_errors(self, errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the size of the smallest error that each row could have."""
        return np.abs(errors)

    def shared_limits(self, y: np.ndarray, given: Limits) -> tuple[float, float] | None:
        """Return the limits within which any new response would be recorded, if there are such."""
        low, high = given
        if given == (None, None):
            return None
        return -np.inf if low is None else low, np.inf if high is None else high

    def as_recorded(self, values: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return replicates (row, draw) of the true values as far as they would be recorded."""
        return values

    def counts(self) -> dict[str, int]:
        """Count the unseen rows of each sort, by the words for the printed fit."""
        return {self.name: self.unseen.size} if self.unseen.size else {}

    def columns(self) -> dict[str, Any]:
        """Return what the table of outliers adds for each row."""
        return {}
