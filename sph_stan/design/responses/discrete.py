"""What the stages may ask of a response that counts events."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sph_stan.design.responses.base import Response

Number = float | np.ndarray


@dataclass(frozen=True)
class Discrete(Response, ABC):
    """A response whose mean is a function of the linear predictor `eta`.

    Rows run along the last axis of every array. `dispersion` concerns only the negative binomial.
    """

    title: ClassVar[str]
    link: ClassVar[str]
    link_scale: ClassVar[str]  # what the linear predictor is
    ratio: ClassVar[str]  # what the exponential of a slope is
    has_dispersion: ClassVar[bool] = False

    @property
    def sizes(self) -> Any:
        """What multiplies each row's response to give its count of events."""
        return 1.0

    @property
    def can_be_overdispersed(self) -> bool:
        return True

    @staticmethod
    @abstractmethod
    def mean(eta: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def impossible(self, y: np.ndarray) -> np.ndarray:
        """Mark the responses that no linear predictor can give."""

    @abstractmethod
    def first_eta(self, y: np.ndarray) -> np.ndarray:
        """Return a finite linear predictor that all but reproduces each response."""

    @abstractmethod
    def working(self, y: np.ndarray, eta: np.ndarray, dispersion: Number) -> tuple[Any, Any]:
        """Return the slope of each row's log likelihood in `eta`, and its expected information."""

    @abstractmethod
    def log_kernel(self, y: np.ndarray, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        """Return the part of each row's log likelihood that depends on `eta`."""

    @abstractmethod
    def log_constant(self, y: np.ndarray, dispersion: Number) -> np.ndarray:
        """Return the rest of each row's log likelihood."""

    @abstractmethod
    def at_most(self, count: Number, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        """Return the chance of `count` events or fewer, which must not be negative."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, eta: np.ndarray, dispersion: Number, inflation: float
    ) -> np.ndarray:
        """Draw new responses, whose variance is `inflation` times the family's."""

    def log_chance(self, y: np.ndarray, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        return self.log_kernel(y, eta, dispersion) + self.log_constant(y, dispersion)

    def for_new_rows(self, trials: np.ndarray | None) -> "Discrete":
        """Return the kind of some new rows, given their weights."""
        return self


def softplus(values: np.ndarray) -> np.ndarray:
    """Return log(1 + exp(values)), several times faster than `np.logaddexp` does."""
    return np.maximum(values, 0.0) + np.log1p(np.exp(-np.abs(values)))
