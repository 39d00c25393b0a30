"""The normal law of least squares."""

import numpy as np
from scipy import special

from sph_stan.model.families.base import Family, Number


class L2(Family):
    """The standard normal law."""

    name, title = "l2", "L2"
    fixed_alpha = np.inf
    robust = False

    def log_density(self, e: np.ndarray) -> np.ndarray:
        return -0.5 * e**2 - 0.5 * np.log(2 * np.pi)

    def log_tail(self, e: np.ndarray) -> np.ndarray:
        return special.log_ndtr(-e)

    def score(self, e: np.ndarray) -> np.ndarray:
        return e

    def weights(self, r: np.ndarray, sigma: float, blur: Number) -> tuple[np.ndarray, np.ndarray]:
        weight = np.full(r.size, sigma**-2)
        return weight, weight

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(size)

    def as_pseudo_huber(self, sharpest: float) -> tuple[float, float]:
        return 1e8, 1e8  # a corner beyond every residual

    @classmethod
    def exact_scale(cls, r: np.ndarray, prior_rows: float, prior_scale: float) -> float:
        return float(np.sqrt((r @ r + prior_rows * prior_scale**2) / (r.size + prior_rows)))
