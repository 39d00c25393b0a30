"""The spike-and-slab prior, exact and relaxed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sph_stan.advice import refit
from sph_stan.design.design import INTERCEPT, Design
from sph_stan.design.smooths import in_smooths
from sph_stan.errors import InputError, listing
from sph_stan.model.mode import column_information
from sph_stan.model.priors import whole_terms
from sph_stan.model.priors.adaptive import EXPECTED_TERMS, adaptive_model
from sph_stan.model.priors.base import Built, Defaults, Prior, Setting, sparse_model
from sph_stan.model.priors.per_term import PerTerm, checked_values, columns_named, per_column
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.priors.smooths import spikes_of_bends, with_penalised_slabs, with_whole_smooths
from sph_stan.model.spec import Model
from sph_stan.problem.size import may_hide_small_terms
from sph_stan.problem.standardise import Units
from sph_stan.support import arguments

# The default spike of the relaxed prior, as a share of the coefficient's standard error.
SPIKE_SHARE = 0.1
# For a term of several columns, which NUTS would all but never carry into so narrow a spike.
_WHOLE_TERM_SPIKE_SHARE = 0.2
# A wider slab demands more evidence, so a huge slope, as of a dummy on an outlier, gets its own.
_WIDEST_SHARED_SLAB = 20.0


def standard_errors(model: Model[SelectionPrior]) -> np.ndarray:
    """Return each coefficient's standard error in the slab, were the others known.

    Columns of a term that share their slab share this too.
    """
    prior = model.prior
    own = column_information(model.problem, model.start)
    information = np.where(prior.is_round, prior.by_term(own) / prior.widths, own)
    return (information + prior.sd**-2.0) ** -0.5


def learned_slab(sizes: np.ndarray, guess: float) -> float:
    """Return the root mean square of the non-zero slopes, with `guess` counted as one more."""
    return float(np.sqrt((guess**2 + sizes @ sizes) / (1 + np.count_nonzero(sizes))))


@dataclass(frozen=True)
class SpikeSlab(Prior):
    """Each slope is zero, or with probability q is drawn from N(0, slab_sd^2).

    `inclusion` is (a, b) for q ~ Beta(a, b), or a fixed q. `always` names terms that are never
    left out. Stan cannot sample a point mass and uses N(0, spike_sd^2) in its place; the Gibbs
    engine needs no `spike_sd`. Either sd is chosen from the data when None.

    `spike_sd="learn"` is the adaptive prior, under which every slope also has a small part whose
    size is learned, as is the slab's. The terms in `always` then have a vague prior. `inclusion` is
    by default (1, p / 3) under it, for p optional terms, and otherwise (1, 1).

    With `by="term"`, the columns of a factor, spline or interaction enter and leave together. An
    sd given for several columns is then the root mean square of what they add to the line.
    """

    name = "spike_slab"
    sparse = True
    slab_sd: PerTerm | None = None
    inclusion: tuple[float, float] | float | None = None
    always: Sequence[str] = ()
    spike_sd: PerTerm | str | None = None
    by: str = "column"

    def __post_init__(self) -> None:
        arguments.choice("SpikeSlab by", self.by, ["column", "term"])
        if isinstance(self.spike_sd, str):
            arguments.choice("SpikeSlab spike_sd, when it is text,", self.spike_sd, ["learn"])
        for name in ["slab_sd"] + ["spike_sd"] * (not self.adaptive):
            value = checked_values(f"SpikeSlab {name}", getattr(self, name), positive=True)
            object.__setattr__(self, name, value)
        if self.inclusion is not None or not self.adaptive:
            given = (1, 1) if self.inclusion is None else self.inclusion
            check = arguments.fraction if arguments.is_number(given) else arguments.positive_pair
            object.__setattr__(self, "inclusion", check("SpikeSlab inclusion", given))
        many = np.iterable(self.always) and not isinstance(self.always, str)
        always = tuple(self.always) if many else (self.always,)
        if not all(isinstance(term, str) for term in always):
            raise InputError(f"SpikeSlab always must hold names of terms; got {self.always!r}.")
        object.__setattr__(self, "always", always)

    @property
    def adaptive(self) -> bool:
        return isinstance(self.spike_sd, str)

    def title(self, sampler: str) -> str:
        title = "whole-term " * (self.by == "term")
        if self.adaptive:
            return f"{title}adaptive"
        return f"{'' if self.has_zeros(sampler) else 'relaxed '}{title}spike-and-slab"

    def defaults(self, sampler: str) -> Defaults:
        if sampler == "gibbs":
            return Defaults(200, 1000) if self.adaptive else Defaults(500, 2500)
        # NUTS crosses between spike and slab only now and then.
        return Defaults(1000, 4000, 0.9)

    def settings(self) -> dict[str, Any]:
        given = super().settings().items()
        return {name: value for name, value in given if value not in (None, "learn")}

    def stated(self, design: Design) -> dict[str, tuple[float, float]]:
        if self.by == "term" or self.adaptive:
            return {}
        sd = per_column(design, self.slab_sd, "SpikeSlab slab_sd")
        return {design.columns[j]: (0.0, sd[j]) for j in np.flatnonzero(np.isfinite(sd))}

    def has_zeros(self, sampler: str) -> bool:
        return sampler == "gibbs" and not self.adaptive

    def forced(self, design: Design) -> np.ndarray:
        forced, first = super().forced(design), int(design.intercept)
        for name in self.always:
            if not (name == INTERCEPT and design.intercept):
                forced[first:][columns_named(design, name, "SpikeSlab always")] = True
        if self.by == "term" or design.smooths:
            whole = with_whole_smooths(design, self.by == "term")
            whole_terms.require_whole_terms(whole, forced[first:], "SpikeSlab always")
        return forced

    def _given(self, name: str, design: Design, units: Units) -> np.ndarray:
        """Return the user's sd of each slope in the units that are sampled, or NaN if none."""
        values = per_column(design, getattr(self, name), f"SpikeSlab {name}")
        if self.by == "column":
            return values / units.slope
        whole_terms.require_whole_terms(design, values, f"SpikeSlab {name}")
        return values / whole_terms.user_size(units, whole_terms.term_numbers(design))

    def _adaptive_model(self, setting: Setting) -> Built:
        design, terms, forced = setting.design, None, self.forced(setting.design)
        if forced.all():
            raise InputError(
                "The adaptive prior needs a predictor that is not in always.", refit(prior="ridge")
            )
        if self.by == "term" and (recoded := whole_terms.recoded(setting)):
            setting, terms = recoded, whole_terms.term_numbers(design)
        sd = np.append(
            np.ones(int(design.intercept)), self._given("slab_sd", design, setting.units)
        )
        prior = SelectionPrior(sd, forced, 0.5, terms=terms)
        inclusion = self.inclusion or (1.0, max(prior.optional_terms / EXPECTED_TERMS, 1.0))
        return adaptive_model(setting, replace(prior, inclusion=inclusion))

    def build(self, setting: Setting, *, precise: bool) -> Built:
        if self.adaptive:
            return self._adaptive_model(setting)
        assert self.inclusion is not None
        design, first = setting.design, int(setting.problem.intercept)
        terms, sizes = None, np.abs(setting.first_fit.coef[first:])
        widths = np.ones(sizes.size)
        if self.by == "term" and (recoded := whole_terms.recoded(setting)):
            setting, terms = recoded, whole_terms.term_numbers(design)
            sizes = whole_terms.term_sizes(setting, terms)[first:]
            widths = np.bincount(terms)[terms][first:]
        if design.smooths:
            terms = whole_terms.term_numbers(with_whole_smooths(design, self.by == "term"))
            smoothed = in_smooths(design.columns, design.smooths)
            sizes = np.where(
                smoothed, np.abs(setting.first_fit.coef[first:]) * ~design.bends, sizes
            )
            widths = np.where(smoothed, 1, widths)
        shared = np.clip(2 * sizes.max(initial=0.0), 1.0, _WIDEST_SHARED_SLAB)
        default = np.maximum(shared, 2 * sizes) / np.sqrt(widths)
        forced = self.forced(design)
        if (
            setting.noise.outlier
            and terms is None
            and may_hide_small_terms(setting.problem, forced)
        ):
            # Each term pays for the slab's width, and so few rows cannot pay for many wide ones.
            optional = ~forced[first:]
            narrow = np.maximum(learned_slab(sizes[optional], shared), sizes)
            default = np.where(optional, np.minimum(default, narrow), default)
        sd = self._given("slab_sd", design, setting.units)
        sd = with_penalised_slabs(setting, np.where(np.isnan(sd) | design.bends, default, sd))
        sd = np.append([setting.intercept_sd] * first, sd)
        prior = SelectionPrior(sd, forced, self.inclusion, terms=terms)
        return sparse_model(setting, prior)

    def relax(self, design: Design, built: Built) -> Built:
        """Return the model with a narrow normal in the place of the point mass."""
        if self.adaptive:
            return built
        model = built.model
        first = int(model.problem.intercept)
        slab = model.prior.sd
        share = np.where(model.prior.widths > 1, _WHOLE_TERM_SPIKE_SHARE, SPIKE_SHARE)
        spike = share * standard_errors(model)
        given = self._given("spike_sd", design, built.units)
        spike[first:] = np.where(np.isnan(given), spike[first:], given)
        bends = first + np.flatnonzero(design.without_wide_factors().bends)
        spike[bends] = spikes_of_bends(model, bends, _WHOLE_TERM_SPIKE_SHARE)
        if (spike >= slab).any():
            names = [design.columns[j] for j in np.flatnonzero((spike >= slab)[first:])]
            raise InputError(
                f"SpikeSlab spike_sd must be below slab_sd, and is not for {listing(names)}."
            )
        return replace(built, model=replace(model, prior=replace(model.prior, spike_sd=spike)))
