"""What the rest of the package may ask of a prior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sph_stan.advice import refit
from sph_stan.design.design import Design
from sph_stan.errors import InputError
from sph_stan.initial import FirstFit
from sph_stan.model.mode import describe
from sph_stan.model.priors.reduction import Reduction
from sph_stan.model.spec import CoefficientPrior, Model, Noise
from sph_stan.problem.standardise import Problem, Units


@dataclass(frozen=True)
class Setting:
    """All of a model but its prior, and the sizes from which a default prior takes its own."""

    design: Design
    problem: Problem
    units: Units
    first_fit: FirstFit
    noise: Noise
    sigma: float
    vague_sd: float
    intercept_sd: float
    weak: bool = False  # whether `vague_sd` informs, and so must be on orthonormal columns

    @property
    def slope_size(self) -> float:
        """A large slope: one spread of y for one of x, or twice the first fit's largest."""
        return max(
            1.0, 2 * np.abs(self.first_fit.coef[int(self.problem.intercept) :]).max(initial=0.0)
        )


@dataclass(frozen=True)
class Built:
    """A model, and what it takes to express its draws in the user's terms."""

    model: Model[Any]
    units: Units
    reduction: Reduction | None = None
    # The largest share of any direction's posterior precision that comes from the prior.
    prior_share: float = 1.0
    # By term that is always in, the share of it that the optional columns predict.
    confounded: dict[str, float] = field(default_factory=dict)


class Defaults(NamedTuple):
    """The sampler settings that a prior suggests."""

    warmup: int
    draws: int
    target_accept: float = 0.8


class Prior(ABC):
    """A prior on the coefficients, as a user passes it. A `sampler` below is "gibbs" or "stan"."""

    name: ClassVar[str]  # the value of `prior`
    # Whether it expects most slopes to be near zero. It then has many modes, and no sandwich.
    sparse: ClassVar[bool] = False
    samplers: ClassVar[tuple[str, ...]] = ("gibbs", "stan")  # the faster first

    @abstractmethod
    def title(self, sampler: str) -> str: ...

    @abstractmethod
    def defaults(self, sampler: str) -> Defaults: ...

    @abstractmethod
    def build(self, setting: Setting, *, precise: bool) -> Built:
        """Build the model under this prior. With `precise`, its start is the exact mode."""

    @property
    def vague(self) -> bool:
        """Whether it leaves all to the data, and so needs more rows than terms."""
        return False

    @property
    def adaptive(self) -> bool:
        """Whether it learns the sparsity, and so needs a sampled scale and outlier component."""
        return False

    def settings(self) -> dict[str, Any]:
        """Return the arguments in which it differs from the default of its kind."""
        usual = vars(type(self)())
        return {name: value for name, value in vars(self).items() if value != usual[name]}

    def stated(self, design: Design) -> dict[str, tuple[float, float]]:
        """Return by term the mean and sd of each normal law that the user gave in numbers."""
        return {}

    def idle_means(self, design: Design) -> list[str]:
        """Return the terms that the user gave a prior mean, but left vague."""
        return []

    def for_design(self, design: Design) -> "Prior":
        """Return the prior that this one resolves to for these data."""
        return self

    def penalising(self, sds: dict[str, float]) -> "Prior":
        """Return the prior with the sds that some terms give their own coefficients."""
        raise InputError(
            f"{next(iter(sds))!r} has a penalty of its own, which works only with a ridge prior "
            "whose sds are vague or given by name."
        )

    def has_zeros(self, sampler: str) -> bool:
        """Return whether most draws of most coefficients are exactly zero, and are not stored."""
        return False

    def split(self, design: Design) -> tuple["Prior", list[float]] | None:
        """Return the prior of the columns outside the wide factors, and each wide factor's sd.

        An sd is NaN if vague. None means that the dummies are not independent normals around 0.
        """
        return None

    def adapt(self, design: Design) -> tuple[Design, "Prior"]:
        """Return the design and prior in the form that is modelled."""
        return design, self

    def forced(self, design: Design) -> np.ndarray:
        """Mark the terms that a sparse start must keep."""
        return np.arange(len(design.terms)) < design.intercept

    def relax(self, design: Design, built: Built) -> Built:
        """Return the model as Stan can sample it, which is `built` unless it has a point mass."""
        return built


def sparse_model(setting: Setting, prior: CoefficientPrior) -> Built:
    """Build a model whose chains start from the first fit's sparse starts."""
    if not setting.design.columns:
        raise InputError("A sparse prior needs at least one predictor.", refit(prior="ridge"))
    problem, noise, first_fit = setting.problem, setting.noise, setting.first_fit
    start = replace(
        describe(problem, noise, first_fit.coef, first_fit.partial), alternatives=first_fit.starts
    )
    return Built(Model(problem, noise, prior, start), setting.units)
