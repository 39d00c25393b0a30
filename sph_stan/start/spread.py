"""The terms of a scale formula, and a robust first estimate of their coefficients."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sph_stan.start.scale import inlier_weight, residual_scale
from sph_stan.start.standardise import MAD_TO_SD, column_spreads

_CLIP = 1.04  # a scale that counts each residual up to this size survives half being outliers
_CLIPPED_MEAN = special.chdtr(3, _CLIP**2) + _CLIP**2 * special.chdtrc(1, _CLIP**2)


def scale_factor(linear: np.ndarray, rounding: float) -> np.ndarray:
    """A row's scale over sigma. `rounding` is the share of sigma^2 that no term can take away."""
    linear = np.clip(linear, -100, 100)
    return np.sqrt((1 - rounding) * np.exp(2 * linear) + rounding)


@dataclass(frozen=True)
class Spread:
    """Row i has the scale sigma scale_factor(terms[i] @ gamma), with gamma standard normal."""

    terms: np.ndarray  # (rows, column), centred and in robust sds
    gamma: np.ndarray  # a first estimate, which the problem's weights already include
    rounding: float = 0.0

    @property
    def factor(self) -> np.ndarray:
        return scale_factor(self.terms @ self.gamma, self.rounding)

    def only(self, rows: np.ndarray) -> "Spread":
        return replace(self, terms=self.terms[rows])

    def root(self) -> np.ndarray:
        """R with R R' roughly the posterior covariance of gamma."""
        information = 2 * self.terms.T @ self.terms + np.eye(self.gamma.size)
        values, vectors = np.linalg.eigh(information)
        return vectors * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0) / np.sqrt(values)


@dataclass(frozen=True)
class ScaleTerms:
    """How a scale formula's columns enter. A wrong cell would give its row any scale at all, so
    each column is held within ten robust sds of its median.
    """

    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, scale_x: np.ndarray) -> "ScaleTerms":
        median = np.median(scale_x, axis=0)
        mad = MAD_TO_SD * np.median(np.abs(scale_x - median), axis=0)
        reach = np.where(mad > 0, 10 * mad, np.inf)
        held = np.clip(scale_x, median - reach, median + reach)
        sd = column_spreads(held, centred=True)[0]
        return cls(median - reach, median + reach, held.mean(axis=0), sd)

    def centred(self, scale_x: np.ndarray) -> np.ndarray:
        return np.clip(scale_x, self.low, self.high) - self.centre


def first_gamma(terms: np.ndarray, size: np.ndarray) -> np.ndarray:
    """By Fisher scoring on absolute residuals: clipped at first, and then without the outliers."""
    design = np.column_stack([np.ones(len(terms)), terms])
    prior = np.diag(np.arange(design.shape[1]) > 0).astype(float)
    inverse = np.linalg.inv(2 * design.T @ design + prior)
    size, coef = size / residual_scale(size), np.zeros(design.shape[1])
    for clipped, steps in ((True, 60), (False, 15)):
        for _ in range(steps):
            e = np.minimum(size / scale_factor(design @ coef, 0.0), 1e3)
            if clipped:
                score = 2 * (np.minimum(e, _CLIP) ** 2 / _CLIPPED_MEAN - 1)
            else:
                score = inlier_weight(e / 1.25) * (e**2 - 1)
            step = inverse @ (score @ design - prior @ coef)
            coef += step
            if np.abs(step).max() < 2e-3:
                break
    return coef[1:]
