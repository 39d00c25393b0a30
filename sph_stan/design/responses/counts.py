"""Responses that count events without an upper bound."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sph_stan.design.responses.discrete import Discrete, Number, softplus

_LARGEST_ETA = 300.0
_LARGEST_RATE = 1e18  # that NumPy can draw a count for


def fractions_in(counts: np.ndarray) -> np.ndarray:
    """Mark the counts that are not whole numbers."""
    return np.abs(counts - np.rint(counts)) > 1e-9 * np.abs(counts)


@dataclass(frozen=True)
class Poisson(Discrete):
    """A Poisson count with the log link."""

    name, title = "poisson", "Poisson"
    link, link_scale, ratio = "log", "log rate", "rate ratio"

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, _LARGEST_ETA))

    def impossible(self, y: np.ndarray) -> np.ndarray:
        return y < 0

    def first_eta(self, y: np.ndarray) -> np.ndarray:
        return np.log(y + 0.1 * y.mean())

    def working(self, y: np.ndarray, eta: np.ndarray, dispersion: Number) -> tuple[Any, Any]:
        mean = self.mean(eta)
        shrinkage = 1 / (1 + dispersion * mean)
        return (y - mean) * shrinkage, mean * shrinkage

    def log_kernel(self, y: np.ndarray, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        return y * eta - self.mean(eta)

    def log_constant(self, y: np.ndarray, dispersion: Number) -> np.ndarray:
        return -special.gammaln(y + 1)

    def at_most(self, count: Number, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        return special.gammaincc(count + 1, self.mean(eta))

    def draw(
        self, rng: np.random.Generator, eta: np.ndarray, dispersion: Number, inflation: float
    ) -> np.ndarray:
        rate = self.mean(eta)
        # The variance is rate * (1 + excess), which a gamma law for the rate gives.
        if np.any(excess := inflation * (1 + dispersion * rate) - 1):
            excess = np.maximum(excess, 1e-12)
            rate = rng.gamma(rate / excess, excess)
        return rng.poisson(np.minimum(rate, _LARGEST_RATE)).astype(float)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """A count with the log link, whose variance is mean + dispersion * mean^2."""

    name, title = "negative_binomial", "negative binomial"
    has_dispersion = True

    def log_kernel(self, y: np.ndarray, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        log_odds = eta + np.log(dispersion)
        return -y * softplus(-log_odds) - softplus(log_odds) / dispersion

    def log_constant(self, y: np.ndarray, dispersion: Number) -> np.ndarray:
        size = 1 / dispersion
        return special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)

    def at_most(self, count: Number, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        return special.betainc(1 / dispersion, count + 1, 1 / (1 + dispersion * self.mean(eta)))
