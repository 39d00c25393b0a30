"""The Laplace law of median regression."""

import numpy as np

from sph_stan.model.families.base import Number
from sph_stan.model.families.hyperbolic import Hyperbolic


class L1(Hyperbolic):
    name, title = "l1", "L1"
    fixed_alpha = 0.0
    linear_tails = True

    @property
    def tail_slope(self) -> Number:
        return 1.0

    def log_density(self, e: np.ndarray) -> np.ndarray:
        return -np.abs(e) - np.log(2)

    def score(self, e: np.ndarray) -> np.ndarray:
        return np.sign(e)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return rng.laplace(size=np.shape(self.alpha))
