"""The asymmetric Laplace law, whose mode is a quantile: the skewed SPH law at alpha = 0.

    log f(e) = -|e| + k e + log(2 tau (1 - tau)),    k = 1 - 2 tau

Its loss is twice the pinball loss, and at tau = 1 / 2 it is L1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from sph_stan.model.families.base import Family, Number
from sph_stan.model.families.l1 import L1
from sph_stan.numerics.bandwidth import bandwidth

_ROWS_A_TERM = 10  # near the line, at which their own density is trusted as much as the average


def pinball(errors: np.ndarray, level: Number) -> np.ndarray:
    return errors * (level - (errors < 0))


@dataclass(frozen=True)
class Quantile(Family):
    """The asymmetric Laplace law that puts the share `quantile` of the errors below zero."""

    quantile: Number

    name, title = "quantile", "pinball"
    fixed_alpha = 0.0
    symmetric, linear_tails = False, True

    @property
    def tilt(self) -> Number:
        return 1 - 2 * self.quantile

    @property
    def score_variance(self) -> Number:
        return 4 * self.quantile * (1 - self.quantile)

    def log_density(self, e: np.ndarray) -> np.ndarray:
        return np.log(self.score_variance / 2) - 2 * pinball(e, self.quantile)

    def score(self, e: np.ndarray) -> np.ndarray:
        return np.sign(e) - self.tilt

    def blurred_score(self, e: np.ndarray, sds: Callable[[], np.ndarray]) -> np.ndarray:
        """Smooth the score's jump at the line over half the line's sd."""
        return special.erf(e / np.maximum(sds() / np.sqrt(2), 1e-12)) - self.tilt

    def weights(self, r: np.ndarray, sigma: float, blur: Number) -> tuple[np.ndarray, np.ndarray]:
        """Return L1's weights, and a curvature from a kernel estimate of the errors' density.

        The loss curves only at zero, so its curvature is twice the errors' density there.
        """
        e, share = r / sigma, 2 * bandwidth(float(self.quantile), r.size)
        width = max(float(np.quantile(np.abs(e), share)) / np.sqrt(3), np.sqrt(blur) / 2, 1e-3)
        near = np.exp(-(np.minimum(np.abs(e) / width, 30.0) ** 2) / 2) / (
            np.sqrt(np.pi / 2) * width
        )
        trust = share / (share + _ROWS_A_TERM * blur / 2)
        curvature = trust * near + (1 - trust) * near.mean() + 1e-9
        return L1().weights(r, sigma, blur)[0], curvature / sigma**2

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        above, below = rng.standard_exponential((2, *size))
        return (above / self.quantile - below / (1 - self.quantile)) / 2

    def as_pseudo_huber(self, sharpest: float) -> tuple[float, float]:
        return sharpest, 1.0

    def variance_quantile(self, e: np.ndarray, level: float) -> np.ndarray:
        return L1().variance_quantile(e, level)  # given e, lambda owes nothing to the tilt
