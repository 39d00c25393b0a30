"""The laws whose loss is a hyperbola: quadratic within about alpha of zero, and linear beyond.

    log f(e | alpha) = -c e^2 / (sqrt(alpha^2 + e^2) + alpha) - log(2 alpha) - [log K1(z) + z]

with z = alpha c. They differ in c, the slope that the loss reaches far from zero.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from sph_stan.model.families.base import Family, Number

# A double exponential rule for the integral of exp(-v) g(v) over v > 0.
_STEPS = np.linspace(-3.6, 3.6, 37)
_NODES = np.exp(_STEPS - np.exp(-_STEPS))
_WEIGHTS = 0.2 * _NODES * (1 + np.exp(-_STEPS)) * np.exp(-_NODES)


@dataclass(frozen=True)
class Hyperbolic(Family):
    """A law with a hyperbolic loss, whose corner is alpha. A subclass sets the tail slope."""

    alpha: Number

    fixed_alpha: ClassVar[float | None] = None

    @property
    @abstractmethod
    def tail_slope(self) -> Number: ...

    def log_density(self, e: np.ndarray) -> np.ndarray:
        alpha, c, square = self.alpha, self.tail_slope, e**2
        return -c * square / (np.sqrt(alpha**2 + square) + alpha) - np.log(
            2 * alpha * special.k1e(alpha * c)
        )

    def log_tail(self, e: np.ndarray) -> np.ndarray:
        """Return the log chance of an error above e, by quadrature.

        The tail beyond |e| is integrated over v, the loss that is added on the way out.
        """
        root, total = np.hypot(self.alpha, e), np.zeros(1)
        for v, weight in zip(_NODES, _WEIGHTS, strict=True):
            rise = v / self.tail_slope
            total = total + weight * (root + rise) / np.sqrt(e * e + rise * (2 * root + rise))
        outer = self.log_density(e) + np.log(total / self.tail_slope)
        return np.where(e > 0, outer, np.log1p(-np.exp(outer)))

    def score(self, e: np.ndarray) -> np.ndarray:
        return self.tail_slope * e / np.sqrt(self.alpha**2 + e**2)

    def weights(self, r: np.ndarray, sigma: float, blur: Number) -> tuple[np.ndarray, np.ndarray]:
        c = self.tail_slope
        corner2 = self.alpha**2 + blur / np.minimum(c, 1.0) ** 2
        root2 = corner2 + (r / sigma) ** 2
        weight = c / np.sqrt(root2) / sigma**2
        return weight, weight * corner2 / root2

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        # The loss is convex, so its tangent at about one sd is a Laplace envelope to reject from.
        a = np.broadcast_to(self.alpha, size).ravel()
        flat = replace(self, alpha=a)
        touch = np.sqrt(a / flat.tail_slope + 1 / flat.tail_slope**2)
        rate = flat.score(touch)
        errors = np.empty(a.size)
        todo = np.arange(a.size)
        while todo.size:
            e, law = rng.laplace(size=todo.size) / rate[todo], replace(self, alpha=a[todo])
            gap = law.log_density(touch[todo]) - law.log_density(e)
            accepted = rng.exponential(size=todo.size) > gap - rate[todo] * (abs(e) - touch[todo])
            errors[todo[accepted]] = e[accepted]
            todo = todo[~accepted]
        return errors.reshape(size)

    def as_pseudo_huber(self, sharpest: float) -> tuple[float, float]:
        return max(float(self.alpha), sharpest), float(self.tail_slope)

    def variance_quantile(self, e: np.ndarray, level: float) -> np.ndarray:
        """Return the quantile of the equal mixture, over draws, of lambda's conditional.

        Given a draw, x = c^2 lambda is the reciprocal of an inverse Gaussian, and with
        m = c sqrt(alpha^2 + e^2) its distribution function is
        Phi((x - m) / sqrt x) - exp(2 m) Phi(-(x + m) / sqrt x).
        """
        c2, pull = self.tail_slope**2, self.tail_slope * np.hypot(self.alpha, e)

        def shortfall(log_value: np.ndarray, row: np.ndarray) -> np.ndarray:
            x, m = np.exp(log_value)[:, None] * c2, pull[row.astype(int)]
            root = np.sqrt(2 * x)
            below = (x - m) / root
            twice = special.erfc(-below) - np.exp(-(below**2)) * special.erfcx((x + m) / root)
            return twice.mean(axis=1) / 2 - level

        # Each draw's own quantile is near this, so the mixture's lies between the extremes.
        near = np.log((pull + 1.7 * np.sqrt(pull) + 3) / c2)
        bracket = near.min(axis=1) - 0.4, near.max(axis=1) + 0.4
        tolerances = {"xatol": 1e-7, "xrtol": 0}
        rows = np.arange(len(pull))
        return np.exp(
            elementwise.find_root(shortfall, bracket, args=(rows,), tolerances=tolerances).x
        )
