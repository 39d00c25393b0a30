"""Everything that a fit knows, in the user's units. Reports are functions of this record.

It holds data. What is computed by row belongs to its `line`, `laws`, `dependence` and `residuals`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sph_stan.design.compact import Matrix, plain_part
from sph_stan.design.design import Design
from sph_stan.design.series import Series, series_of
from sph_stan.design.timeline import Timeline
from sph_stan.errors import Finding
from sph_stan.model.options import Options
from sph_stan.model.spec import FAR_EXCLUDED, OUTLIER, SHARE_NAMES, SHARE_PRIORS, TRUSTED, Draws
from sph_stan.numerics.factored import FactoredDraws
from sph_stan.posterior.autoregressive import Autoregressive
from sph_stan.posterior.conditional import ConditionalSeries
from sph_stan.posterior.dependence import FittedDependence
from sph_stan.posterior.error_model import ErrorModel
from sph_stan.posterior.events import WorkingLaws, WorkingResiduals
from sph_stan.posterior.fitted_levels import FittedLevels
from sph_stan.posterior.laws import Laws
from sph_stan.posterior.line import Line
from sph_stan.posterior.rescaling import Rescaling
from sph_stan.posterior.residuals import Residuals
from sph_stan.posterior.segments import thinned
from sph_stan.problem.decisions import Decision, marked

_RARE = 0.01  # of the draws
_ENOUGH_DRAWS = 2000  # a chain


@dataclass(frozen=True)
class Posterior:
    """The draws of a fit, with the design, options and decisions that they came from."""

    design: Design
    timeline: Timeline
    options: Options
    engine: str
    draws: Draws
    warmup: int
    # The largest share of any direction's posterior precision that comes from the prior.
    prior_share: float
    notes: tuple[Finding, ...]  # what was found while the model was built
    error_model: ErrorModel
    decisions: tuple[Decision, ...] = ()
    method: str = "posterior"  # what the option came to. "auto" is one that could widen the draws
    rescaling: Rescaling | None = None  # by that method. `draws` stay as they were sampled
    conditional: bool = False  # whether it is a series that an earlier release saved

    @cached_property
    def line(self) -> Line:
        return Line(self.design, self.draws.coef, self.mean, self.shape, self.levels)

    @cached_property
    def laws(self) -> Laws:
        parts = self.design, self.options, self.draws, self.error_model, self.rows
        return WorkingLaws(*parts, self.line) if self.design.discrete else Laws(*parts)

    @cached_property
    def series(self) -> Series:
        return series_of(self.design, self.timeline)

    @cached_property
    def dependence(self) -> FittedDependence:
        kind = Autoregressive if self.options.ar else FittedDependence
        kind = ConditionalSeries if self.conditional else kind
        return kind(self.series, self.draws.ar, self.kinds, self.error_model)

    @cached_property
    def residuals(self) -> Residuals:
        if isinstance(self.laws, WorkingLaws):
            return WorkingResiduals(self.line, self.laws, self.dependence)
        return Residuals(self.line, self.laws, self.dependence)

    def rescaled(self, rescaling: Rescaling | None) -> "Posterior":
        """Return the posterior with a rescaling applied to the coefficients' draws."""
        if rescaling is None:
            return self
        coef = rescaling.apply(np.asarray(self.draws.coef), self.options.seed)
        other = replace(self, draws=replace(self.draws, coef=coef), rescaling=None)
        vars(other)["mean"] = self.mean  # to the last digit
        return other

    @cached_property
    def _reported(self) -> "Posterior":
        return self.rescaled(self.rescaling)

    @property
    def reported(self) -> "Posterior":
        """The posterior with the rescaled draws that tables, tests, plots and predictions use."""
        return self if self.rescaling is None else self._reported

    @cached_property
    def _thinned(self) -> "Posterior":
        other = replace(self, draws=thinned(self.draws, self.shape[1] // _ENOUGH_DRAWS))
        vars(other)["mean"] = self.mean
        for name, levels in other.levels.items():
            vars(levels)["mean"] = self.levels[name].mean
        return other

    @property
    def for_rows(self) -> "Posterior":
        """The posterior for work that costs rows times draws, thinned if its run grew long."""
        grew = self.options.draws is None and self.engine == "gibbs"
        return self._thinned if grew and self.shape[1] >= 2 * _ENOUGH_DRAWS else self

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return self.draws.sigma.shape

    @property
    def size(self) -> int:
        return self.draws.sigma.size

    def spaced_draws(self, most: int) -> np.ndarray:
        """Return the places of so many evenly spaced draws, or of all if there are fewer."""
        return np.linspace(0, self.size - 1, min(most, self.size)).astype(int)

    @cached_property
    def mean(self) -> np.ndarray:
        return np.asarray(self.draws.coef.sum(axis=0)).ravel() / self.size

    @cached_property
    def inclusion(self) -> np.ndarray | None:
        """Each term's inclusion probability, the intercept's too, if the prior selects terms."""
        if self.draws.inclusion is None:
            return None
        return np.minimum(self.draws.inclusion.mean(axis=(0, 1)), 1.0)

    @cached_property
    def nonzero_share(self) -> np.ndarray:
        coef = self.draws.coef
        if not isinstance(coef, sparse.csr_array):
            return np.ones(coef.shape[1])
        return np.bincount(coef.indices, minlength=coef.shape[1]) / self.size

    @property
    def leading(self) -> np.ndarray:
        """By term, whether it is diagnosed and exported even in a fit with very many."""
        if isinstance(self.draws.coef, FactoredDraws) and self.inclusion is not None:
            return self.inclusion >= _RARE
        return self.nonzero_share >= _RARE

    @property
    def has_time_order(self) -> bool:
        """Whether the call or the data's labels say that the rows are in order of time."""
        dated = isinstance(self.design.index, pd.DatetimeIndex | pd.PeriodIndex)
        return bool(dated or self.options.ar or self.design.panel or self.design.history)

    @property
    def rows(self) -> np.ndarray:
        """The places of the modelled rows, which are all of them unless it is `conditional`."""
        return self.dependence.rows

    @property
    def contaminated(self) -> bool:
        """Whether any row is or may be discounted."""
        return self.error_model.kinds is not None

    @property
    def has_outlier_component(self) -> bool:
        """Whether the likelihood is a mixture."""
        return self.contaminated and self.error_model.probability is None

    def counted_shares(self) -> dict[str, np.ndarray]:
        """Return draws (chain, draw) of the shares of outliers, given the screening's verdicts."""
        if self.error_model.probability is None:
            return {}
        far = marked([each for each in self.decisions if each.name == "far_rows"], self.kinds.size)
        kept, rng = self.kinds == TRUSTED, np.random.default_rng([self.options.seed, 4])
        counts = (self.kinds == OUTLIER, kept & ~far), (self.kinds == FAR_EXCLUDED, kept & far)
        shapes = SHARE_PRIORS + np.sum(counts, axis=2)
        return {
            name: rng.beta(a, b, self.shape)
            for name, (a, b) in zip(SHARE_NAMES, shapes, strict=True)
        }

    @property
    def perfect_fit(self) -> bool:
        """Whether the residuals are only rounding, so that no pattern in them means anything.

        A note that names the response is about only its commonest value, and does not count.
        """
        return any(note.kind == "perfect_fit" and not note.terms for note in self.notes)

    @cached_property
    def kinds(self) -> np.ndarray:
        """Each row's kind, as one of the constants of `model.spec`."""
        kinds = self.error_model.kinds
        return np.full(self.design.y.size, TRUSTED) if kinds is None else kinds

    @property
    def excluded(self) -> np.ndarray:
        return self.dependence.excluded

    @property
    def counted(self) -> np.ndarray:
        return self.dependence.counted

    @cached_property
    def inliers(self) -> np.ndarray:
        """By modelled row, whether it is counted and not discounted, and so pulls on the line."""
        return self.counted & ~self.residuals.discounted

    @cached_property
    def columns(self) -> Matrix:
        """The design's columns, less what any absorbed levels explain of them."""
        return self.line.modelled(self.design.rows)[0]

    def whitened(self, x: Matrix) -> np.ndarray:
        """Return some columns of the design after any intercept, whitened as its errors are."""
        return self.residuals.whiten(self.line.with_intercept(x))

    @cached_property
    def levels(self) -> dict[str, FittedLevels]:
        """The fitted levels of each grouping, by its name."""
        pairs = enumerate(zip(self.design.groupings, self.draws.levels, strict=True))
        seed, sided = self.options.seed, self.error_model.shapes_predictions
        return {g.name: FittedLevels(g, own, (seed, 3, k), sided) for k, (g, own) in pairs}

    @property
    def has_penalty(self) -> bool:
        """Whether a sandwich must allow for a smooth's penalty, or for a family's default prior."""
        return bool(self.design.smooths or self.error_model.weak_prior_sd)

    @property
    def has_levels(self) -> bool:
        """Whether it has groupings, absorbed factors or a wide one."""
        return bool(self.design.groupings or self.design.absorbed) or self.design.has_wide_factors

    @cached_property
    def within_levels(self) -> "Posterior":
        """The posterior about a plain line: without its levels, or the bends of its smooths."""
        within = self._without_levels()
        if not (design := within.design).smooths:
            return within
        first, bends = int(design.intercept), design.bends
        straight = design.without_bends(design.x[:, bends] @ within.mean[first:][bends])
        draws, own = within.draws, np.flatnonzero(design.free_terms)
        inclusion = None if draws.inclusion is None else draws.inclusion[..., own]
        draws = replace(draws, coef=draws.coef[:, own], inclusion=inclusion, in_slab=None)
        return replace(within, design=straight, draws=draws)

    def _without_levels(self) -> "Posterior":
        """Return the posterior with the levels' effects in one draw as an offset.

        A draw's residuals are as large as the errors, whatever the size of their level.
        """
        if not self.has_levels:
            return self
        design, first = self.design, int(self.design.intercept)
        x, places = plain_part(self.columns)
        line = x @ self.mean[first + places] + self.mean[:first].sum()
        offset = self.line.draws(design.rows, slice(None), np.array([self.size - 1]))[:, 0] - line
        narrow = replace(design.without_wide_factors(), x=x, offset=offset, groupings=())
        if design.absorbed:
            names = design.measured_names
            narrow = replace(narrow, absorbed=None, variables=design.measured, variable_names=names)
        own = np.append(np.arange(first), first + places)
        coef = self.draws.coef[:, own] if design.has_wide_factors else self.draws.coef
        return replace(self, design=narrow, draws=replace(self.draws, coef=coef, levels=()))

    @property
    def sigma(self) -> float:
        return self.laws.sigma

    @property
    def alpha(self) -> float:
        fixed = self.options.law.fixed_alpha
        return float(np.median(self.draws.parameters["alpha"])) if fixed is None else fixed

    def scale_coefficients(self) -> dict[str, np.ndarray]:
        """Return draws (chain, draw) of a scale formula's coefficients, by name."""
        if self.draws.spread is None:
            return {}
        names = (f"scale: {column}" for column in self.design.scale_columns)
        return dict(zip(names, np.moveaxis(self.draws.spread, -1, 0), strict=True))

    def free_parameters(self) -> dict[str, np.ndarray]:
        """Return draws (chain, draw) of every sampled quantity but the coefficients."""
        options, draws = self.options, self.draws
        found = {k: v for k, v in draws.parameters.items() if options.parameters[k].value is None}
        found = {} if self.error_model.settled else found
        if self.error_model.samples_sigma:
            found["sigma"] = draws.sigma
        found |= self.scale_coefficients()
        for levels in self.levels.values():
            found |= {name: v.reshape(self.shape) for name, v in levels.parameters().items()}
        found |= {f"ar[{lag + 1}]": draws.ar[..., lag] for lag in range(options.ar)}
        return found | draws.hyper
