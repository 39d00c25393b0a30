"""The SPH, unscaled pseudo-Huber and L1 losses. The model's family of that name has the maths."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel, row_kernel
from sph_stan.engines.gibbs.numerics import elementary
from sph_stan.engines.gibbs.numerics.bessel import log_k1_scaled
from sph_stan.model.spec import Noise

_CANCELS = 30.0  # From this corner on, a difference loses enough digits to be worth a division.
_SHARPEST = 1e-18  # L1 has no corner, and a zero residual would give 0 / 0
_LAPLACE_SPREAD = 0.3  # the log of the Laplace law's spread over the normal's
_SPREAD_FALL = 0.65  # how soon, in alpha^2, the SPH law's spread comes down to the normal's


@row_kernel
def _inverse_gaussians(
    e: np.ndarray, chi_square: np.ndarray, alpha: float, c: float, uniform: np.ndarray
) -> None:
    """Overwrite `uniform` by draws of 1 / lambda ~ InverseGaussian(mean c / root, shape c^2).

    Here root = sqrt(alpha^2 + e^2). The two candidates are mean / ratio and mean * ratio. In this
    form nothing cancels.
    """
    for i in range(e.size):
        per_root = 1 / math.sqrt(alpha * alpha + e[i] * e[i] + 1e-40)
        v = chi_square[i] * per_root * (0.5 / c)
        ratio = 1 + v + math.sqrt(v * (v + 2))
        factor = 1 / ratio if uniform[i] * (1 + ratio) <= ratio else ratio
        uniform[i] = c * per_root * factor


@row_kernel
def _box_muller(exponential: np.ndarray, uniform: np.ndarray) -> None:
    """Overwrite both by independent squares of standard normals, at half the cost of normals."""
    for i in range(exponential.size):
        sine, both = elementary.sin(math.pi / 2 * uniform[i]), 2 * exponential[i]
        exponential[i], uniform[i] = both * sine * sine, both * abs(1 - sine * sine)


@kernel
def draw_precisions(
    rng: Generator, e: np.ndarray, alpha: float, c: float, precision: np.ndarray, spare: np.ndarray
) -> None:
    """Draw each row's precision 1 / lambda given its error, using `spare` as working space.

    The random numbers are drawn first, so that the arithmetic runs in vector registers.
    """
    pairs = e.size // 2
    for i in range(pairs):
        spare[i], spare[pairs + i] = rng.standard_exponential(), rng.random()
    for i in range(e.size):
        precision[i] = rng.random()
    _box_muller(spare[:pairs], spare[pairs:])
    if e.size % 2:
        spare[e.size - 1] = elementary.square(rng.standard_normal())
    _inverse_gaussians(e, spare, alpha, c, precision)


class Hyperbola(NamedTuple):
    """Any of the hyperbolic laws, as kernels take it."""

    lift: float  # the tail slope is sqrt(lift + alpha^2)
    has_alpha: float  # 1 or 0
    excess: float  # `Noise.excess`, for each row
    alpha: float = 0.0
    slope: float = 1.0
    log_peak: float = -math.log(2)

    @classmethod
    def of(cls, noise: Noise) -> "Hyperbola":
        lift, has_alpha = noise.family.name != "pseudo_huber", "alpha" in noise.parameters
        return cls(float(lift), float(has_alpha), noise.excess)

    def at(self, parameters: np.ndarray) -> "Hyperbola":
        if not self.has_alpha:
            return self
        alpha = parameters[0]
        slope = math.sqrt(self.lift + alpha * alpha)
        log_peak = -math.log(2 * alpha) - log_k1_scaled(alpha * slope)
        log_peak -= self.excess * alpha * alpha / (slope + 1)
        return Hyperbola(self.lift, self.has_alpha, self.excess, alpha, slope, log_peak)

    def log_density(self, e: float) -> float:
        corner = self.alpha
        root = math.sqrt(corner * corner + e * e)
        if corner < _CANCELS:
            return self.log_peak - self.slope * (root - corner)
        return self.log_peak - self.slope * (e * e / (root + corner))

    def score(self, e: float) -> float:
        """Return the score in the precision of `e`.

        A square root costs a third as much in single precision.
        """
        corner = type(e)(max(self.alpha, _SHARPEST))
        return type(e)(self.slope) * e / np.sqrt(corner * corner + e * e)

    def augment(
        self, rng: Generator, e: np.ndarray, precision: np.ndarray, mean: np.ndarray
    ) -> None:
        draw_precisions(rng, e, self.alpha, self.slope, precision, mean)

    def log_spread(self, parameters: np.ndarray) -> float:
        alpha = parameters[0] if self.has_alpha else 0.0
        return self.lift * _LAPLACE_SPREAD / (1 + _SPREAD_FALL * alpha * alpha)
