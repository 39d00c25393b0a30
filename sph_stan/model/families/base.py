"""What the rest of the package may ask of an error family."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

Number = float | np.ndarray


@dataclass(frozen=True)
class Family(ABC):
    """A law of the standardised error e = residual / sigma. `alpha` broadcasts against e."""

    alpha: Number

    name: ClassVar[str]  # the value of `loss`, and the name of its file in each engine
    title: ClassVar[str]
    fixed_alpha: ClassVar[float | None] = None  # what alpha is reported as, if the law has none
    # Whether far rows get less weight. If not, the scale is sampled and rows have no scores.
    robust: ClassVar[bool] = True
    # Whether a gross outlier can be moved in at a known cost; see `Noise.excess`.
    linear_tails: ClassVar[bool] = False
    # Whether it takes a wild part, and heeds a grid, when the data call for them.
    adaptive: ClassVar[bool] = False

    @abstractmethod
    def log_density(self, e: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def score(self, e: np.ndarray) -> np.ndarray:
        """psi(e), minus the derivative of the log density."""

    @abstractmethod
    def weights(self, r: np.ndarray, sigma: float, blur: float) -> tuple[np.ndarray, np.ndarray]:
        """psi / r and psi' for residuals r, each of which is uncertain by the variance `blur`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One error for each element of `alpha`."""

    @abstractmethod
    def as_pseudo_huber(self, sharpest: float) -> tuple[float, float]:
        """The corner and tail slope of a smooth loss that an optimiser can use for this one."""

    @abstractmethod
    def variance_quantile(self, e: np.ndarray, level: float) -> np.ndarray:
        """By row of e (rows, draws), a posterior quantile of the variance multiplier lambda."""

    @classmethod
    def exact_scale(cls, r: np.ndarray, prior_rows: float, prior_scale: float) -> float | None:
        """The best sigma under an inverse gamma prior, where it has a closed form."""
        return None

    def remark(self) -> str | None:
        """What a learned alpha means, for the printed fit."""
        return None
