"""The likelihood of a quantile. Given lambda, which is as under L1, e is N(tilt lambda, lambda)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.likelihoods.hyperbolic import draw_precisions
from sph_stan.model.spec import Noise


class AsymmetricLaplace(NamedTuple):
    """The asymmetric Laplace law, as kernels take it."""

    tilt: float
    log_peak: float

    @classmethod
    def of(cls, noise: Noise) -> "AsymmetricLaplace":
        tilt = 1 - 2 * (noise.parameters["quantile"].value or 0.5)
        return cls(tilt, math.log((1 - tilt * tilt) / 2))

    def log_density(self, e: float) -> float:
        return self.log_peak + self.tilt * e - abs(e)

    def score(self, e: float) -> float:
        return (1.0 if e > 0 else -1.0) - self.tilt

    def augment(
        self, rng: Generator, e: np.ndarray, precision: np.ndarray, mean: np.ndarray
    ) -> None:
        draw_precisions(rng, e, 0.0, 1.0, precision, mean)
        for i in range(e.size):
            mean[i] = self.tilt / precision[i]
