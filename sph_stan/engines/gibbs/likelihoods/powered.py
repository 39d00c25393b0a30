"""A hyperbolic or pinball loss that each row's sampling weight multiplies.

Under the weight w the law is still a mixture of normals, with w times the tail slope and the tilt.
Its parameters are fixed, so the steps ask only for the augmentation.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.model.spec import Noise


class Powered(NamedTuple):
    """Such a law, as kernels take it."""

    alpha: float
    slope: float
    tilt: float
    power: np.ndarray

    @classmethod
    def of(cls, noise: Noise) -> "Powered":
        law = noise.family(**{name: each.value for name, each in noise.parameters.items()})
        alpha, slope = law.as_pseudo_huber(0.0) or (0.0, 1.0)
        return cls(float(alpha), float(slope), float(law.tilt), np.asarray(noise.power))

    def log_density(self, e: float) -> float:
        return 0.0

    def augment(
        self, rng: Generator, e: np.ndarray, precision: np.ndarray, mean: np.ndarray
    ) -> None:
        for i in range(e.size):
            slope = self.slope * self.power[i]
            per_root = 1 / math.sqrt(self.alpha * self.alpha + e[i] * e[i] + 1e-40)
            v = rng.standard_normal() ** 2 * per_root * (0.5 / slope)
            ratio = 1 + v + math.sqrt(v * (v + 2))  # as in `hyperbolic._inverse_gaussians`
            factor = 1 / ratio if rng.random() * (1 + ratio) <= ratio else ratio
            precision[i] = slope * per_root * factor
            mean[i] = self.tilt * self.power[i] / precision[i]
