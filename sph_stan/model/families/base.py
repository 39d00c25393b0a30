"""What the rest of the package may ask of an error family."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from sph_stan.advice import option, refit
from sph_stan.errors import InputError

Number = float | np.ndarray


@dataclass(frozen=True)
class Family(ABC):
    """A law of the standardised error e = residual / sigma.

    Its fields are its own parameters, which are positive and broadcast against e.
    """

    name: ClassVar[str]  # the value of `loss`, and the name of its file in stan/families
    title: ClassVar[str]
    stan: ClassVar[str | None] = None  # the statements that take the place of that file
    fixed_alpha: ClassVar[float | None] = np.nan  # what alpha is reported as; None if it has one
    # The shape and rate of the gamma prior on a parameter's square, where no option gives them.
    priors: ClassVar[dict[str, tuple[float, float]]] = {}
    symmetric: ClassVar[bool] = True
    # Whether far rows get less weight. If not, the scale is sampled and rows have no scores.
    robust: ClassVar[bool] = True
    # Whether a gross outlier can be moved in at a known cost; see `Noise.excess`.
    linear_tails: ClassVar[bool] = False
    # Whether it takes an outlier component, and heeds a grid, when the data call for them.
    adaptive: ClassVar[bool] = False

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in fields(cls) if field.init)

    @property
    def tilt(self) -> Number:
        """The slope of a linear term in the log density, beside `as_pseudo_huber`'s loss."""
        return 0.0

    @property
    def score_variance(self) -> Number:
        """The variance that the paper's adjustment of the posterior takes the score to have."""
        return 1.0

    @abstractmethod
    def log_density(self, e: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def score(self, e: np.ndarray) -> np.ndarray:
        """Return psi(e), which is minus the derivative of the log density."""

    @abstractmethod
    def weights(self, r: np.ndarray, sigma: float, blur: Number) -> tuple[np.ndarray, np.ndarray]:
        """Return psi / r and psi' for residuals r, each uncertain by the variance `blur`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        """Draw errors in an array of this size, against which the parameters broadcast."""

    def as_pseudo_huber(self, sharpest: float) -> tuple[float, float] | None:
        """Return the corner and tail slope of a smooth loss to optimise for this one, or None."""
        return None

    def log_tail(self, e: np.ndarray) -> np.ndarray:
        """Return the log chance of an error above e. Censoring needs it, and a symmetric law."""
        raise InputError(option("loss", self.name) + " does not work with a censored response.")

    def with_log_tail(self, log_tail: np.ndarray) -> np.ndarray:
        """Return the errors that have these values of `log_tail`."""
        grid = np.sinh(np.linspace(-5, 5, 2001)) / 2
        return np.interp(-log_tail, -self.log_tail(grid), grid)

    def blurred_score(self, e: np.ndarray, sds: Callable[[], np.ndarray]) -> np.ndarray | None:
        """Return the score smoothed over the errors' posterior sds, if a sandwich needs that."""
        return None

    def excess_cost(self) -> Number:
        """Return what each scale of `Noise.excess` takes from the log density, up to a constant."""
        return 0.0

    def variance_quantile(self, e: np.ndarray, level: float) -> np.ndarray:
        """Return a posterior quantile of each row's variance multiplier lambda.

        `e` is (rows, draws).
        """
        raise InputError(option("loss", self.name) + " has no outlier scores.", refit(loss="sph"))

    @classmethod
    def exact_scale(cls, r: np.ndarray, prior_rows: float, prior_scale: float) -> float | None:
        """Return the best sigma under an inverse gamma prior, or None if it has no closed form."""
        return None

    def remark(self) -> str | None:
        """Say what the learned parameters mean, for the printed fit."""
        return None
