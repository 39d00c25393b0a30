"""Student's t errors. They serve only the search for a sparse start, which needs no constant."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.numerics import elementary


class Student(NamedTuple):
    """Student's t law, as kernels take it."""

    freedom: float

    def log_density(self, e: float) -> float:
        return -(self.freedom + 1) / 2 * elementary.log(1 + e * e / self.freedom)

    def augment(
        self, rng: Generator, e: np.ndarray, precision: np.ndarray, mean: np.ndarray
    ) -> None:
        for i in range(e.size):
            chi_square = 2 * rng.standard_gamma((self.freedom + 1) / 2)
            precision[i] = chi_square / (self.freedom + e[i] * e[i])
