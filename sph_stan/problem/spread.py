"""The terms of a scale formula."""

from dataclasses import dataclass, field, replace

import numpy as np

from sph_stan import limits
from sph_stan.problem.standardise import MAD_TO_SD, column_spreads


def scale_factor(linear: np.ndarray, rounding: float) -> np.ndarray:
    """Return each row's scale over sigma.

    `rounding` is the share of sigma^2 that no term can take away.
    """
    linear = np.clip(linear, -100, 100)
    return np.sqrt((1 - rounding) * np.exp(2 * linear) + rounding)


@dataclass(frozen=True)
class Spread:
    """How the errors' scale differs from row to row.

    Row i has the scale sigma * scale_factor(terms[i] @ gamma), with gamma standard normal.
    """

    terms: np.ndarray  # (rows, column), centred, and in robust sds or in those of a smooth's prior
    gamma: np.ndarray  # a first estimate, which the problem's weights already include
    rounding: float = 0.0
    # The size of each term's unit, on the user's scale.
    unit: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def factor(self) -> np.ndarray:
        return scale_factor(self.terms @ self.gamma, self.rounding)

    def only(self, rows: np.ndarray) -> "Spread":
        return replace(self, terms=self.terms[rows])

    def root(self) -> np.ndarray:
        """Return R such that R R' is roughly the posterior covariance of gamma."""
        information = 2 * self.terms.T @ self.terms + np.eye(self.gamma.size)
        values, vectors = np.linalg.eigh(information)
        return vectors * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0) / np.sqrt(values)


@dataclass(frozen=True)
class ScaleTerms:
    """The bounds, centres and sds with which a scale formula's columns enter the model.

    A wrong cell would give its row any scale at all, so each column is clipped to ten robust sds
    from its median.
    """

    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, scale_x: np.ndarray) -> "ScaleTerms":
        median = np.median(scale_x, axis=0)
        mad = MAD_TO_SD * np.median(np.abs(scale_x - median), axis=0)
        margin = np.where(mad > 0, limits.HELD_IN * mad, np.inf)
        held = np.clip(scale_x, median - margin, median + margin)
        sd = column_spreads(held, centred=True)[0]
        return cls(median - margin, median + margin, held.mean(axis=0), sd)

    def centred(self, scale_x: np.ndarray) -> np.ndarray:
        """Return the columns, clipped to their bounds and centred."""
        return np.clip(scale_x, self.low, self.high) - self.centre
