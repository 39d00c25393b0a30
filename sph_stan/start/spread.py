"""The terms of a scale formula, and a robust first estimate of their coefficients."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sph_stan.start.scale import inlier_weight, residual_scale
from sph_stan.start.standardise import column_spreads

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


def standard_terms(scale_x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns in robust sds from their centres, with those centres and sds.

    The centre is a mean that a few wrong cells cannot move.
    """
    sd = column_spreads(scale_x, centred=True)[0]
    median = np.median(scale_x, axis=0)
    centre = median + np.clip(scale_x - median, -10 * sd, 10 * sd).mean(axis=0)
    return (scale_x - centre) / sd, centre, sd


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
