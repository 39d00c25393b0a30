"""An error family mixed with an outlier component, so flat that its rows do not pull on the line.

p(e) = (1 - share) f(e) + share h(e)
h(e) = (1 + t)^(-1/2) (1 + log(1 + t) / 2)^(-2) / (OUTLIER_CONSTANT width),   t = (e / width)^2
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sph_stan.model.families.base import Family, Number

OUTLIER_CONSTANT = 3.0378975641622  # twice the integral over u > 0 of (1 + log cosh u)^-2


def outlier_log_density(e: np.ndarray, width: Number) -> np.ndarray:
    half_log = np.log1p((e / width) ** 2) / 2
    return -half_log - 2 * np.log1p(half_log) - np.log(OUTLIER_CONSTANT * width)


def _outlier_log_tail(e: np.ndarray, width: Number) -> np.ndarray:
    """Return the log of the chance that an outlying error is above e.

    With e = width sinh(u), the density of u is soon (1 - log 2 + u)^-2.
    """
    u, grid = np.arcsinh(np.abs(e) / width), np.linspace(0, 12, 12_001)
    gap = (1 + np.log(np.cosh(grid))) ** -2 - (1 - np.log(2) + grid) ** -2
    rest = grid[1] * (np.cumsum(gap[::-1])[::-1] - gap / 2)
    outer = (1 / (1 - np.log(2) + u) + np.interp(u, grid, rest)) / OUTLIER_CONSTANT
    return np.log(np.where(e > 0, outer, 1 - outer))


def draw_outlier(rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw errors from the outlier component of width 1.

    Each is sinh(u), and u is drawn by rejection from the density (1 + u)^-2.
    """
    drawn = np.empty(0)
    while drawn.size < count:
        u = np.minimum(1 / (1 - rng.random(2 * count)) - 1, 200.0)  # sinh overflows soon after
        accepted = 2 * rng.random(u.size) < ((1 + u) / (1 + np.log(np.cosh(u)))) ** 2
        drawn = np.append(drawn, np.sinh(u[accepted]))
    return drawn[:count] * rng.choice([-1.0, 1.0], count)


@dataclass(frozen=True)
class Contaminated:
    """A law of the standardised error e. `share`, which may be 0 or 1, and `width` broadcast."""

    ordinary: Family
    share: Number
    width: Number

    def as_pseudo_huber(self, sharpest: float) -> None:
        """Return None, as no convex loss can stand for this law."""

    def _parts(self, e: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log densities of the ordinary and outlier components, times their shares."""
        with np.errstate(divide="ignore"):
            ordinary = np.log1p(-self.share) + self.ordinary.log_density(e)
            return ordinary, np.log(self.share) + outlier_log_density(e, self.width)

    def log_density(self, e: np.ndarray) -> np.ndarray:
        return np.logaddexp(*self._parts(e))

    def log_tail(self, e: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            ordinary = np.log1p(-self.share) + self.ordinary.log_tail(e)
            return np.logaddexp(ordinary, np.log(self.share) + _outlier_log_tail(e, self.width))

    def probability(self, e: np.ndarray) -> np.ndarray:
        """Return the probability that each error is outlying."""
        ordinary, outlier = self._parts(e)
        return special.expit(outlier - ordinary)

    def _outlier_weight(self, e: np.ndarray) -> np.ndarray:
        return (1 + 4 / (2 + np.log1p((e / self.width) ** 2))) / (self.width**2 + e**2)

    def score(self, e: np.ndarray) -> np.ndarray:
        outlier = self.probability(e)
        return (1 - outlier) * self.ordinary.score(e) + outlier * e * self._outlier_weight(e)

    def weights(self, r: np.ndarray, sigma: float, blur: Number) -> tuple[np.ndarray, np.ndarray]:
        """Return psi / r and psi', as `Family.weights` does.

        Uncertainty over a row's component lowers the curvature. That loss is shared among all rows,
        so that none is left negative.
        """
        e = r / sigma
        outlier, flat = self.probability(e), self._outlier_weight(e) / sigma**2
        weight, curvature = self.ordinary.weights(r, sigma, blur)
        label_variance = np.sum(outlier * (1 - outlier) * ((weight - flat) * r) ** 2)
        curvature = (1 - outlier + 1e-9) * curvature
        kept = max(1 - label_variance / curvature.sum(), 0.3)
        return (1 - outlier) * weight + outlier * flat, kept * curvature
