"""The law of linear combinations of the coefficients, by the draws or by a sandwich.

A combination is a vector of a weight for each coefficient, and last a constant. Each law describes
some of them by their mean, sd, interval and chance of being `above` zero.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from sph_stan.inference.contrasts import Geometry
from sph_stan.inference.covariance import Covariance
from sph_stan.inference.summary import describe_with_signs, tail_probabilities
from sph_stan.support.memory import blocks


@dataclass(frozen=True)
class DrawnLaw:
    """The law that the coefficients' draws give each combination."""

    coef: np.ndarray | sparse.csr_array  # (draw, term)

    def describe(self, vectors: np.ndarray, level: float, index: pd.Index) -> pd.DataFrame:
        def of(block: slice) -> pd.DataFrame:
            own = vectors[block, :-1]
            if isinstance(self.coef, np.ndarray) and 10 * np.count_nonzero(own) < own.size:
                used = own.any(axis=0)  # Each level of a wide factor has few of the coefficients.
                draws = sparse.csr_array(own[:, used]) @ self.coef.T[used] + vectors[block, -1:]
            else:
                draws = (self.coef @ own.T).T + vectors[block, -1:]
            return describe_with_signs(draws, level, index[block])

        parts = list(blocks(len(vectors), 3 * self.coef.shape[0])) or [slice(None)]
        return pd.concat(map(of, parts))


@dataclass(frozen=True)
class SandwichLaw:
    """Student's law about the posterior mean for each combination, as in the summary table."""

    mean: np.ndarray
    covariance: Covariance
    geometry: Geometry
    has_freedom: bool  # without it the law is normal

    def _freedom(self, weights: np.ndarray) -> float:
        if not (self.has_freedom and weights.any()):
            return np.inf
        return self.geometry.sandwich_freedom(np.arange(weights.size), weights[None])

    def describe(self, vectors: np.ndarray, level: float, index: pd.Index) -> pd.DataFrame:
        weights, tails = vectors[:, :-1], tail_probabilities(level)
        mean = weights @ self.mean + vectors[:, -1]
        sd = np.sqrt([max(self.covariance.of(each[None]).item(), 0.0) for each in weights])
        freedom = np.clip([self._freedom(each) for each in weights], 1, 1e15)
        lower, upper = (mean + sd * special.stdtrit(freedom, tail) for tail in tails)
        above = special.stdtr(freedom, mean / np.maximum(sd, 1e-300))
        columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "above": above}
        return pd.DataFrame(columns, index)
