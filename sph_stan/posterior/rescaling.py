"""A linear map that gives the coefficients' draws another covariance about the same mean.

This is Shaby's open-faced sandwich. One set of draws then serves every report.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Rescaling:
    """A move of each draw by `gain` times its distance from the mean in the terms at `places`."""

    places: np.ndarray  # (p,)
    gain: np.ndarray  # (k, p)
    freedom: float = np.inf  # if finite, the draws also get the tails of Student's t

    def apply(self, coef: np.ndarray, seed: int) -> np.ndarray:
        mean = coef.mean(axis=0)
        moved = coef - mean
        moved += moved[:, self.places] @ self.gain.T
        if np.isfinite(self.freedom):
            ranks = np.random.default_rng([seed, 5]).permutation(len(coef)) + 0.5
            squares = special.chdtri(self.freedom, ranks / len(coef))
            moved *= np.sqrt(self.freedom / squares)[:, None]
            moved -= moved.mean(axis=0)
        return moved + mean
