"""The regularised horseshoe prior."""

from dataclasses import dataclass

import numpy as np

from sph_stan.errors import InputError
from sph_stan.model.priors.base import Built, Defaults, Prior, Setting, sparse_model
from sph_stan.model.spec import CoefficientPrior
from sph_stan.support import arguments

SLAB_SHAPE = 2.0  # of the inverse gamma prior on the slab's variance, as in horseshoe.stan


@dataclass(frozen=True)
class HorseshoePrior(CoefficientPrior):
    """The horseshoe as the engine takes it, in standardised units."""

    name = "horseshoe"
    intercept_sd: float
    global_scale: float
    slab_sd: float


@dataclass(frozen=True)
class Horseshoe(Prior):
    """The regularised horseshoe. `expected_nonzero` is a guess at the number of real slopes."""

    name = "horseshoe"
    sparse = True
    samplers = ("stan",)
    expected_nonzero: float | None = None

    def __post_init__(self) -> None:
        if self.expected_nonzero is not None:
            value = arguments.positive("Horseshoe expected_nonzero", self.expected_nonzero)
            object.__setattr__(self, "expected_nonzero", value)

    def title(self, sampler: str) -> str:
        return "horseshoe"

    def defaults(self, sampler: str) -> Defaults:
        return Defaults(1000, 1000, 0.99)

    def build(self, setting: Setting, *, precise: bool) -> Built:
        n, p = setting.problem.x.shape
        expected = self.expected_nonzero or min(max(1.0, p / 10), n / 5, p / 2)
        if expected >= p > 0:
            raise InputError(
                f"Horseshoe expected_nonzero={expected:g} must be below the number of slopes, {p}."
            )
        share = expected / (p - expected) if p else 0.0
        global_scale = float(share * setting.sigma / np.sqrt(n))
        return sparse_model(
            setting, HorseshoePrior(setting.intercept_sd, global_scale, setting.slope_size)
        )
