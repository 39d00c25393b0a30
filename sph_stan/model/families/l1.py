"""The Laplace law of median regression."""

from dataclasses import dataclass, field

import numpy as np

from sph_stan.model.families.base import Number
from sph_stan.model.families.hyperbolic import Hyperbolic


@dataclass(frozen=True)
class L1(Hyperbolic):
    """The Laplace law, which is the hyperbolic law with alpha fixed at 0."""

    alpha: Number = field(default=0.0, init=False)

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

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        return rng.laplace(size=size)
