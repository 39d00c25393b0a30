"""What an engine receives and returns. Everything here is in standardised units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from sph_stan.design.responses import Discrete, Response
from sph_stan.model.families import Family
from sph_stan.model.families.base import Number
from sph_stan.numerics.factored import Coefficients
from sph_stan.problem.spread import Spread
from sph_stan.problem.standardise import Problem

# sigma^2 ~ InvGamma(SIGMA_PRIOR_SHAPE, SIGMA_PRIOR_SHAPE * s^2), when it is sampled.
SIGMA_PRIOR_SHAPE = 0.01
# With an outlier component, log sigma is normal around log s, with this sd.
LOG_SIGMA_SD = 0.7
OUTLIER_WIDTH = 3.0  # in S scales of the first fit
# The beta priors of the share of outlying rows: among ordinary rows, and among far ones.
SHARE_PRIORS = np.array([[0.5, 5.0], [0.5, 0.5]])
SHARE_NAMES = ("contamination", "far_contamination")
# The kinds of row. In an outlier component the first two have a share each, and the third is never
# outlying. The next three are gaps in the data. The last is out of the likelihood, but a series
# carries it on.
ORDINARY, FAR, TRUSTED, FAR_EXCLUDED, SPIKE, CUT_OFF, OUTLIER = range(7)


@dataclass(frozen=True)
class OutlierComponent:
    """The outlier component of the errors."""

    width: float
    kinds: np.ndarray  # of each row
    fixed_share: float | None = None

    @property
    def priors(self) -> np.ndarray:
        """The shapes (kind, 2) of the shares' beta priors, given the rows known to be inliers."""
        return SHARE_PRIORS + np.array([[0, np.sum(self.kinds == TRUSTED)], [0, 0]])

    @property
    def learned(self) -> list[int]:
        """The kinds of row whose share is a parameter."""
        if self.fixed_share is not None:
            return []
        return [ORDINARY, FAR] if (self.kinds == FAR).any() else [ORDINARY]


class Unseen(NamedTuple):
    """The rows whose true response is not seen. The problem has a first guess in each."""

    rows: np.ndarray
    kind: Response  # of those rows, in the user's units
    gaps: np.ndarray  # each guess less the stated value, in standardised units
    unit: float  # the response's spread


@dataclass(frozen=True)
class Parameter:
    """One of a family's own parameters, which is either fixed or learned."""

    value: float | None  # None when learned
    prior: tuple[float, float] = (1.0, 1.0)  # the shape and rate of the gamma prior on its square
    floor: float = 0.0  # on a grid, a sharper law would stick to the grid's points


# A negative binomial's. Its root is nearly half-normal near 0, which allows for Poisson counts.
# Below the floor, the density would be lost to rounding.
DISPERSION = Parameter(None, (0.25, 0.005), 1e-7)


class Events(NamedTuple):
    """A binomial or count response, for which the problem has a normal stand-in.

    That stand-in only tunes the samplers. The linear predictor is `anchor` less its residual.
    """

    kind: Discrete
    y: np.ndarray
    anchor: np.ndarray


@dataclass(frozen=True)
class Noise:
    """The error distribution."""

    family: type[Family]
    parameters: dict[str, Parameter]  # in the family's order
    sigma: float  # its fixed value, or s in its prior
    sample_sigma: bool
    # Gross outliers are moved in to where floating point still resolves the other rows. The loss
    # is linear out there, so all that matters is by how many scales, on average over the rows.
    excess: float = 0.0
    outlier: OutlierComponent | None = None
    sigma_floor: float = 0.0  # as a parameter's
    spread: Spread | None = None
    unseen: Unseen | None = None
    # The sd of log sigma, if the prior on the coefficients asks for one.
    given_log_sigma_sd: float = 0.0
    settled: bool = False  # whether its parameters were estimated before, and are all fixed
    power: np.ndarray | None = None  # the sampling weights, which multiply the rows' log densities
    events: Events | None = None  # whose likelihood takes the place of the family's

    @property
    def powers(self) -> np.ndarray | float:
        return 1.0 if self.power is None else self.power

    @property
    def log_sigma_sd(self) -> float:
        """The sd of log sigma under its lognormal prior, or 0 under the inverse gamma one."""
        return self.given_log_sigma_sd or (LOG_SIGMA_SD if self.outlier else 0.0)

    @property
    def learned(self) -> list[str]:
        return [name for name, each in self.parameters.items() if each.value is None]

    def log_prior(self, values: Mapping[str, Number]) -> Number:
        """Return the log prior density of the learned parameters' logs, above their floors."""
        priors = ((values[name], *self.parameters[name].prior) for name in self.learned)
        return sum((2 * shape * np.log(v) - rate * v**2 for v, shape, rate in priors), 0.0)

    def log_sigma_prior(self, sigma: Number) -> Number:
        """Return the log prior density of log sigma, above its floor."""
        if not self.sample_sigma:
            return 0.0
        if self.log_sigma_sd:
            return -((np.log(sigma / self.sigma) / self.log_sigma_sd) ** 2) / 2
        return -SIGMA_PRIOR_SHAPE * (2 * np.log(sigma) + (self.sigma / sigma) ** 2)


class NoiseFit(NamedTuple):
    """Point estimates of the errors' parameters."""

    parameters: dict[str, float]
    sigma: float
    shares: tuple[float, float] = (0.0, 0.0)


# Let d be the log of a smooth's sd, less its centre. Its prior is normal with this sd, over the
# root of 1 + exp(-d). That keeps it from piling up on a line, which would hide a slight bend.
SMOOTH_LOG_SD = 4.0


@dataclass(frozen=True)
class Smoothness:
    """The blocks of bends, which end the model's columns. Each block has a learned sd."""

    names: tuple[str, ...]  # of the logs of the sds, among the draws
    edges: np.ndarray  # (smooth + 1,) where each block starts, and the last ends
    centre: np.ndarray  # of each log sd's prior
    start: np.ndarray  # each log sd in the first fit


class CoefficientPrior:
    """A prior as numbers for each term."""

    name: ClassVar[str]  # that of its file in each engine

    @property
    def smoothness(self) -> Smoothness | None:
        """The smooths whose sds are sampled, if there are any."""
        return None


AnyPrior = TypeVar("AnyPrior", bound=CoefficientPrior, covariant=True)


@dataclass(frozen=True)
class Start:
    """A point in the bulk of the posterior, and the local widths. It tunes and never biases."""

    coef: np.ndarray
    parameters: dict[str, float]
    sigma: float
    partial: np.ndarray
    curvature: np.ndarray  # (m,) minus the log likelihood's second derivative in each residual
    slowness: float  # the lag-one autocorrelation that plain Gibbs updates would have
    widths: dict[str, float]  # roughly the posterior sd of the log of each parameter's square
    tau: float = 1.0
    alternatives: tuple[np.ndarray, ...] = ()  # sparse coefficient vectors, dealt to the chains
    shares: tuple[float, float] = (0.0, 0.0)

    def for_chain(self, number: int) -> np.ndarray:
        """Return the coefficients that this chain starts from."""
        choices = self.alternatives or (self.coef,)
        return choices[number % len(choices)]


@dataclass(frozen=True)
class Model(Generic[AnyPrior]):
    """All that an engine needs: the data, the errors, the prior and a start."""

    problem: Problem
    noise: Noise
    prior: AnyPrior
    start: Start

    @property
    def changes_design(self) -> bool:
        """Whether the whitened design depends on parameters that are sampled."""
        return bool(self.noise.spread or self.problem.ar)

    @property
    def is_plain(self) -> bool:
        """Whether the coefficients and the errors' law are all that is sampled."""
        has_sds = self.problem.groups.factors or self.prior.smoothness
        return not (self.changes_design or has_sds or self.noise.unseen)


SELECTION_GROWTH = 4  # a selection that continues takes this many times its last run's draws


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
class LevelDraws:
    """The draws of one grouping, with the chains stacked."""

    effects: np.ndarray  # (draw, term, level)
    root: np.ndarray  # (draw, term, term): R with R R' the covariance of an ordinary level
    share: np.ndarray | None = None  # (draw,) of outlying levels
    probability: np.ndarray | None = None  # (level,) of being outlying


def covariance_root(spread: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of the covariance that `spread` (..., d, d) describes.

    That has log sds on its diagonal, and the atanh of partial correlations below it.
    """
    partial = np.tril(np.tanh(spread), -1)
    left = np.cumprod(np.sqrt(1 - partial**2), axis=-1)
    before = np.concatenate([np.ones_like(left[..., :1]), left[..., :-1]], axis=-1)
    sd = np.exp(np.diagonal(spread, axis1=-2, axis2=-1))
    return sd[..., None] * before * (partial + np.eye(spread.shape[-1]))


@dataclass(frozen=True)
class Draws:
    """Posterior draws. Chains are stacked in `coef`, which is sparse under a point-mass prior."""

    coef: Coefficients  # (chain * draw, term)
    parameters: dict[str, np.ndarray]  # the family's own: (chain, draw)
    sigma: np.ndarray  # (chain, draw)
    ar: np.ndarray  # (chain, draw, lag)
    hyper: dict[str, np.ndarray] = field(default_factory=dict)  # such as "tau": (chain, draw)
    # Mean conditional inclusion probabilities over consecutive batches: (chain, batch, term).
    inclusion: np.ndarray | None = None
    stats: dict[str, np.ndarray] = field(default_factory=dict)  # the sampler's own: (chain, draw)
    spread: np.ndarray | None = None  # a scale formula's coefficients: (chain, draw, column)
    levels: tuple[LevelDraws, ...] = ()  # for each grouping
    # Each Gibbs step's updates after the warm-up, and the share of them that it accepted.
    steps: dict[str, tuple[int, float]] = field(default_factory=dict)
    # (chain * draw, term): the indicators of the optional terms, where `coef` does not show them.
    in_slab: sparse.csr_array | None = None


def batch_of(draws: int) -> np.ndarray:
    """Return the batch of each draw of a chain, for `Draws.inclusion`."""
    return np.arange(draws) * min(draws, 10) // draws
