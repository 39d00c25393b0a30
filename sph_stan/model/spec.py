"""What an engine receives and returns. Everything here is in standardised units."""

from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import numpy as np
from scipy import sparse

from sph_stan.model.families import Family
from sph_stan.start.standardise import Problem

# sigma^2 ~ InvGamma(SIGMA_PRIOR_SHAPE, SIGMA_PRIOR_SHAPE * s^2), when it is sampled.
SIGMA_PRIOR_SHAPE = 0.01


@dataclass(frozen=True)
class Noise:
    """The error distribution."""

    family: type[Family]
    alpha: float | None  # None when learned
    alpha_prior: tuple[float, float]
    sigma: float  # its fixed value, or s in its prior
    sample_sigma: bool
    # Gross outliers are moved in to where floating point still resolves the other rows. The loss
    # is linear out there, so this adds just -(c - 1) * excess to the log density.
    excess: float = 0.0


class CoefficientPrior:
    """A prior as numbers for each term."""

    name: ClassVar[str]  # that of its file in each engine


AnyPrior = TypeVar("AnyPrior", bound=CoefficientPrior, covariant=True)


@dataclass(frozen=True)
class Start:
    """A point in the bulk of the posterior, and the local widths. It tunes and never biases."""

    coef: np.ndarray
    alpha: float
    sigma: float
    partial: np.ndarray
    curvature: np.ndarray  # (m,) minus the log likelihood's second derivative in each residual
    slowness: float  # the lag-one autocorrelation that plain Gibbs updates would have
    alpha_width: float  # roughly the posterior sd of log alpha^2
    tau: float = 1.0
    alternatives: tuple[np.ndarray, ...] = ()  # sparse coefficient vectors, dealt to the chains

    def for_chain(self, number: int) -> np.ndarray:
        choices = self.alternatives or (self.coef,)
        return choices[number % len(choices)]


@dataclass(frozen=True)
class Model(Generic[AnyPrior]):
    problem: Problem
    noise: Noise
    prior: AnyPrior
    start: Start


@dataclass(frozen=True)
class Sampling:
    """Sampler settings."""

    chains: int
    warmup: int
    draws: int
    seed: int
    cores: int
    progress: bool | None
    target_accept: float


@dataclass(frozen=True)
class Draws:
    """Posterior draws. Chains are stacked in `coef`, which is sparse under a point-mass prior."""

    coef: np.ndarray | sparse.csr_array  # (chain * draw, term)
    alpha: np.ndarray  # (chain, draw)
    sigma: np.ndarray  # (chain, draw)
    ar: np.ndarray  # (chain, draw, lag)
    hyper: dict[str, np.ndarray] = field(default_factory=dict)  # "tau" or "q": (chain, draw)
    # Mean conditional inclusion probabilities over consecutive batches: (chain, batch, term).
    inclusion: np.ndarray | None = None
    stats: dict[str, np.ndarray] = field(default_factory=dict)  # the sampler's own: (chain, draw)


def batch_of(draws: int) -> np.ndarray:
    """The batch of each draw of a chain, for `Draws.inclusion`."""
    return np.arange(draws) * min(draws, 10) // draws
