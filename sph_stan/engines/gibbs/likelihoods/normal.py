"""Normal errors, which need no augmentation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.model.spec import Noise


class Normal(NamedTuple):
    """The standard normal law, as kernels take it."""

    log_peak: float

    @classmethod
    def of(cls, noise: Noise) -> "Normal":
        return cls(-math.log(2 * math.pi) / 2)

    def log_density(self, e: float) -> float:
        return self.log_peak - e * e / 2

    def score(self, e: float) -> float:
        return e

    def augment(
        self, rng: Generator, e: np.ndarray, precision: np.ndarray, mean: np.ndarray
    ) -> None:
        for i in range(e.size):
            precision[i] = 1.0
