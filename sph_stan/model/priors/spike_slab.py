"""The spike-and-slab prior, exact and relaxed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sph_stan.design.design import INTERCEPT, Design
from sph_stan.errors import InputError, listing
from sph_stan.model.mode import column_information
from sph_stan.model.priors.base import Built, Defaults, Prior, Setting, sparse_model
from sph_stan.model.priors.per_term import PerTerm, checked_values, columns_named, per_column
from sph_stan.model.spec import CoefficientPrior
from sph_stan.support import arguments

# The default spike of the relaxed prior, as a share of the coefficient's standard error.
SPIKE_SHARE = 0.1
# A wider slab demands more evidence, so a huge slope, as of a dummy on an outlier, gets its own.
_WIDEST_SHARED_SLAB = 20.0


@dataclass(frozen=True)
class SelectionPrior(CoefficientPrior):
    """`spike_sd` is None for the exact point mass."""

    name = "spike_slab"
    sd: np.ndarray
    forced: np.ndarray  # (k,) bool, terms that are always in
    inclusion: tuple[float, float] | float
    spike_sd: np.ndarray | None = None


@dataclass(frozen=True)
class SpikeSlab(Prior):
    """Each slope is zero, or with probability q is drawn from N(0, slab_sd^2).

    `inclusion` is (a, b) for q ~ Beta(a, b), or a fixed q. `always` names terms that are never
    left out. Stan cannot sample a point mass and uses N(0, spike_sd^2) in its place; the Gibbs
    engine needs no `spike_sd`. Either sd is chosen from the data when None.
    """

    name = "spike_slab"
    sparse = True
    slab_sd: PerTerm | None = None
    inclusion: tuple[float, float] | float = (1, 1)
    always: Sequence[str] = ()
    spike_sd: PerTerm | None = None

    def __post_init__(self) -> None:
        for name in ("slab_sd", "spike_sd"):
            value = checked_values(f"SpikeSlab {name}", getattr(self, name), positive=True)
            object.__setattr__(self, name, value)
        check = (
            arguments.fraction if arguments.is_number(self.inclusion) else arguments.positive_pair
        )
        object.__setattr__(self, "inclusion", check("SpikeSlab inclusion", self.inclusion))
        many = np.iterable(self.always) and not isinstance(self.always, str)
        always = tuple(self.always) if many else (self.always,)
        if not all(isinstance(term, str) for term in always):
            raise InputError(f"SpikeSlab always must hold names of terms; got {self.always!r}.")
        object.__setattr__(self, "always", always)

    def title(self, sampler: str) -> str:
        return "spike-and-slab" if self.has_zeros(sampler) else "relaxed spike-and-slab"

    def defaults(self, sampler: str) -> Defaults:
        # NUTS crosses between spike and slab only now and then.
        return Defaults(500, 2500) if sampler == "gibbs" else Defaults(1000, 4000, 0.9)

    def has_zeros(self, sampler: str) -> bool:
        return sampler == "gibbs"

    def forced(self, design: Design) -> np.ndarray:
        forced, first = super().forced(design), int(design.intercept)
        for name in self.always:
            if not (name == INTERCEPT and design.intercept):
                forced[first:][columns_named(design, name, "SpikeSlab always")] = True
        return forced

    def build(self, setting: Setting, *, precise: bool) -> Built:
        design, first = setting.design, int(setting.problem.intercept)
        sd = per_column(design, self.slab_sd, "SpikeSlab slab_sd") / setting.units.slope
        own = 2 * np.abs(setting.pilot.coef[first:])
        default = np.maximum(min(setting.slope_size, _WIDEST_SHARED_SLAB), own)
        sd = np.concatenate([np.full(first, setting.vague_sd), np.where(np.isnan(sd), default, sd)])
        return sparse_model(setting, SelectionPrior(sd, self.forced(design), self.inclusion))

    def relax(self, design: Design, built: Built) -> Built:
        """A narrow normal takes the place of the point mass."""
        model = built.model
        first = int(model.problem.intercept)
        slab = model.prior.sd
        error = (column_information(model.problem, model.start) + slab**-2.0) ** -0.5
        spike = SPIKE_SHARE * error
        given = per_column(design, self.spike_sd, "SpikeSlab spike_sd") / built.units.slope
        spike[first:] = np.where(np.isnan(given), spike[first:], given)
        if (spike >= slab).any():
            names = [design.columns[j] for j in np.flatnonzero((spike >= slab)[first:])]
            raise InputError(
                f"SpikeSlab spike_sd must be below slab_sd, and is not for {listing(names)}."
            )
        return replace(built, model=replace(model, prior=replace(model.prior, spike_sd=spike)))
