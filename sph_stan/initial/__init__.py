"""Every fit that is made before sampling, behind `Fitter`.

None depends on the seed or the engine, so every run samples one posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sph_stan.design.design import Design
from sph_stan.initial.absorbed import within_absorbed
from sph_stan.initial.absorbed_counts import within_absorbed_counts
from sph_stan.initial.censored import guess_unseen
from sph_stan.initial.events import INTERCEPT_SD, FirstEvents, first_events
from sph_stan.initial.groups import first_groups
from sph_stan.initial.high_breakdown import high_breakdown_first_fit
from sph_stan.initial.line import FirstFit, dense_first_fit, scale_of_every_column, thresholded
from sph_stan.initial.newton import EventFit, penalised_fit
from sph_stan.initial.quantile import quantile_first_fit
from sph_stan.initial.ridge import ridge_first_fit
from sph_stan.initial.scaled import ScaledFit
from sph_stan.initial.smooths import FirstBends, first_bends
from sph_stan.initial.studies import between_variance
from sph_stan.initial.treatments import predict_treatment
from sph_stan.problem.grid import Grid
from sph_stan.problem.size import has_rows_to_spare
from sph_stan.problem.standardise import Problem, Units

__all__ = [
    "INTERCEPT_SD",
    "EventFit",
    "FirstBends",
    "FirstEvents",
    "FirstFit",
    "Fitter",
    "ScaledFit",
]


@dataclass(frozen=True)
class Fitter:
    """The maker of the first fits that suit a prior. Only a sparse prior sets the fields."""

    forced: np.ndarray | None = None  # by term, whether it is always in the model
    # The sampler's search for a fit among very many terms. Its flag asks for a thorough one.
    search: Callable[[Problem, np.ndarray, bool], FirstFit] | None = None
    shrinks: bool = False  # whether a ridge serves in the place of that search

    def line(self, problem: Problem, robust: bool = False) -> FirstFit:
        """Fit the coefficients and the scale. `robust` asks for a fit of high breakdown."""
        dense = high_breakdown_first_fit if robust else dense_first_fit
        if self.forced is None:
            return dense(problem)
        if self.shrinks:
            return ridge_first_fit(problem, self.forced)
        if has_rows_to_spare(problem) or self.forced.all() or not self.search:
            return thresholded(problem, dense(problem), self.forced)
        return self.search(problem, self.forced, robust)

    def within_groups(
        self, design: Design, problem: Problem, out: np.ndarray, step: Callable, robust: bool
    ) -> Problem:
        """Take the levels' effects off the response. `step` gives that of its grid, or 0."""
        line = partial(self.line, robust=robust)
        return problem.within(first_groups(design, problem, out, step, line))

    def scaled(
        self,
        problem: Problem,
        units: Units,
        grid: Grid | None,
        must_be_coarse: bool,
        design: Design,
        kept: np.ndarray | slice = slice(None),
        outlying: np.ndarray | None = None,
        found: FirstFit | None = None,
    ) -> ScaledFit:
        """Make the fit that gives the model its scale, reusing any line already `found`."""
        line = (lambda _: found) if found else self.line
        return ScaledFit(problem, units, line, grid, design, must_be_coarse, kept, outlying)

    def unseen(self, design: Design, narrow: Design) -> np.ndarray:
        """Return the response, with a guess in each censored row."""
        return guess_unseen(design, narrow, partial(self.line, robust=True))

    def bends(self, design: Design, narrow: Design, valid: np.ndarray, robust: bool) -> FirstBends:
        """Fit the smooths of a design to its `valid` rows."""
        return first_bends(design, narrow, valid, robust, partial(self.line, robust=robust))

    def for_terms(self, kept: np.ndarray) -> "Fitter":
        """Return the fitter of a design that has only the terms that are `kept`."""
        return self if self.forced is None else replace(self, forced=self.forced[kept])

    def quantile(self, problem: Problem, centre: FirstFit, level: float, step: float) -> FirstFit:
        """Move a fit of the centre to a quantile. A ridge is refitted, for these rows' errors."""
        return quantile_first_fit(
            problem, self.line(problem) if self.shrinks else centre, level, step
        )

    within_absorbed = staticmethod(within_absorbed)
    treatment = staticmethod(predict_treatment)
    between_studies = staticmethod(between_variance)
    scale_of_every_column = staticmethod(scale_of_every_column)
    events = staticmethod(first_events)
    penalised_events = staticmethod(penalised_fit)
    within_absorbed_counts = staticmethod(within_absorbed_counts)
