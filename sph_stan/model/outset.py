"""Settle, from the data and before sampling, which error model they need and where it starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from sph_stan.design.design import Design
from sph_stan.model.mixture import weigh_mixture
from sph_stan.model.options import Options
from sph_stan.model.spec import FAR, FAR_ASIDE, ORDINARY, SPIKE, TRUSTED
from sph_stan.numerics import autoregression
from sph_stan.start import ties
from sph_stan.start.factors import Groups
from sph_stan.start.grid import Grid, find_grid, grid_with_step
from sph_stan.start.leverage import far_rows
from sph_stan.start.pilot import Pilot, has_rows_to_spare, whiten
from sph_stan.start.s_estimate import s_scale
from sph_stan.start.screening import Screening, screen
from sph_stan.start.spread import ScaleTerms, Spread, first_gamma
from sph_stan.start.standardise import Problem, Units, standardise

# Makes the pilot that suits the prior. The flag asks for one of high breakdown.
PilotMaker = Callable[[Problem, bool], Pilot]
_TELLING_PULL = 2.0  # standard errors
# A log Bayes factor. An idle wild part costs next to nothing, so it gets the benefit of the doubt.
_ENOUGH_EVIDENCE = -1.5
_MOST_INFLATION = 3.0  # with half the rows wild, an S scale has no bound
_GROSS = 20.0  # scales; no plain law has such a residual
_NEAR_MISS = 9.0  # predictive sds
_SPREAD_ROUNDS = 2


@dataclass(frozen=True)
class Outset:
    """In standardised units. The problem lacks any rows that were set aside."""

    problem: Problem
    units: Units
    pilot: Pilot
    screened: bool = False
    kinds: np.ndarray | None = None  # of every row of the design, if there is a wild part
    inflation: float = 1.0  # the S scale of the residuals, over the scale of the sound ones
    near_misses: int = 0  # see `Wild`
    resolution: float = 0.0  # in the user's units
    corner_floor: float = 0.0  # for alpha sigma
    sigma_floor: float = 0.0
    spread: Spread | None = None
    repeated: np.ndarray | None = None  # see `Screening`


def find_outset(
    design: Design,
    times: np.ndarray,
    options: Options,
    make_pilot: PilotMaker,
    groups: Groups | None = None,
) -> Outset:
    begin = partial(_Start, design, times, options, make_pilot, groups, _grid(design, options))
    if not options.screens:
        return begin(None).plain()
    start = begin(far_rows(design.measured))
    if start.collapsed and options.contamination == "auto" and not start.screening.aside.any():
        return begin(None).plain()
    if options.contamination != "auto" or start.needs_wild_part():
        return start.contaminated()
    if start.grid or groups or design.scale_x is not None:
        return replace(start.plain(), screened=True)
    problem, units = standardise(design, times, options.ar)
    # A sparse search is slow, and with no row left out it would only be repeated.
    searched = start.pilot.starts and not has_rows_to_spare(problem)
    reusable = searched and not (start.screening.far.any() or options.ar)
    return Outset(problem, units, start.pilot if reusable else make_pilot(problem, False), True)


def calls_for_wild_part(
    found: Screening, size: np.ndarray, alpha_prior: tuple[float, float], alpha_floor: float = 0.0
) -> bool:
    """`size` holds the studentised residuals to be judged."""
    if found.pull > _TELLING_PULL or found.repeated.any():
        return True
    if found.pilot.overruled or found.pilot.rival is not None:
        return True
    if not size.size or size.max() < -special.ndtri(0.02 / size.size):
        return False
    return (
        size.max() > _GROSS or weigh_mixture(size, alpha_prior, alpha_floor)[0] > _ENOUGH_EVIDENCE
    )


def _grid(design: Design, options: Options) -> Grid | None:
    if not isinstance(options.resolution, str):
        return grid_with_step(design.y, options.resolution) if options.resolution else None
    return None if options.particular else find_grid(design.y)


class _Start:
    """The first fit, redone until it allows for a grid and a scale formula.

    With `far`, the far rows are screened and the pilot has high breakdown.
    """

    def __init__(
        self,
        design: Design,
        times: np.ndarray,
        options: Options,
        make_pilot: PilotMaker,
        groups: Groups | None,
        grid: Grid | None,
        far: np.ndarray | None,
    ) -> None:
        self.design, self.options, self.make_pilot, self.far = design, options, make_pilot, far
        near = None if far is None else ~far
        problem, self.units = standardise(design, times, options.ar, near)
        self.problem = problem.within(groups)
        self.trusted = np.zeros(design.y.size, dtype=bool)
        self.spread: Spread | None = None
        self.grid, self.step = None, 0.0
        self._fit()
        if grid and (options.resolution != "auto" or self._heeds(grid)):
            self.grid, self.step = grid, grid.step / self.units.y_spread
            self._fit()
        if design.scale_x is not None:
            terms = ScaleTerms.of(design.scale_x)
            self._fit_spread(terms.centred(design.scale_x[self.problem.rows]) / terms.sd)

    def _heeds(self, grid: Grid) -> bool:
        coarse = grid.is_coarse(self.pilot.sigma * self.units.y_spread)
        return coarse and not ties.is_exact_relation(self.problem, self.pilot)

    @property
    def smoothed(self) -> Problem:
        return ties.smoothed(self.problem, self.step)

    @property
    def residuals(self) -> np.ndarray:
        return self.problem.y - self.problem.z @ self.pilot.coef

    def _fit(self) -> None:
        if self.far is None:
            self.pilot = self.make_pilot(self.smoothed, False)
        else:
            self.screening: Screening = screen(
                self.smoothed, self.far, self._robust_pilot, self.design.scale_x is None
            )
            self.pilot = self.screening.pilot
        if self.grid:
            sigma = self.pilot.sigma / self.step
            self.trusted = self.grid.trusted(self.residuals / self.step, sigma)
            if self.far is not None:
                self.trusted &= ~self.screening.aside
            self.pilot = ties.widened(self.problem, self.pilot, self.step, self.trusted)

    def _robust_pilot(self, problem: Problem) -> Pilot:
        return self.make_pilot(problem, True)

    def _fit_spread(self, terms: np.ndarray) -> None:
        given = self.problem
        for _ in range(_SPREAD_ROUNDS):
            errors = self.smoothed.y - given.z @ self.pilot.coef
            size = np.abs(whiten(given, errors, self.pilot.partial))
            sound = self._sound_rows()
            rounding = min((self.step / self.pilot.sigma) ** 2 / 12, 1 / 3)
            self.spread = Spread(terms, first_gamma(terms[sound], size[sound]), rounding)
            self.problem = replace(given, root_weight=given.root_weight / self.spread.factor)
            self._fit()

    def _sound_rows(self) -> np.ndarray:
        """By modelled row, whether its residual says anything of its scale."""
        if self.far is None:
            return np.ones(self.problem.rows.size, dtype=bool)
        found = self.screening
        # A cluster that was set aside may be the noisy group that the formula is there to find.
        kept = ~(found.alone | (found.aside & (self.far | ~found.far)))
        return autoregression.unbroken(kept, self.problem.rows, self.problem.ar)

    @property
    def collapsed(self) -> bool:
        return not self.grid and ties.rests_on_a_mass(self.problem, self.pilot)

    @property
    def _corner_floor(self) -> float:
        """On a short scale the loss stays quadratic over most of it."""
        if self.trusted.any():
            groups = self.problem.groups
            y = self.problem.y + groups.explained if groups else self.problem.y
            return max(self.step, float(np.ptp(y[self.trusted])) / 2)
        return self.step

    def needs_wild_part(self) -> bool:
        found = self.screening
        size = found.size * (found.pilot.sigma / self.pilot.sigma)
        size = np.where(self.trusted, np.minimum(size, 2.0), size)[found.size > 0]
        floor = self._corner_floor / self.pilot.sigma
        return calls_for_wild_part(found, size, self.options.alpha_prior, floor)

    def plain(self) -> Outset:
        return Outset(
            self.problem,
            self.units,
            self.pilot,
            resolution=self.grid.step if self.grid else 0.0,
            corner_floor=self._corner_floor,
            sigma_floor=self.step / 2,
            spread=self.spread,
        )

    def contaminated(self) -> Outset:
        found, problem, outset = self.screening, self.problem, self.plain()
        alone = found.alone | (problem.groups.alone if problem.groups else False)
        found = replace(found, aside=found.aside & ~alone) if problem.groups else found
        kinds = np.select(
            [found.aside & found.far, found.aside, alone, found.far, self.trusted],
            [FAR_ASIDE, SPIKE, TRUSTED, FAR, TRUSTED],
            ORDINARY,
        ).astype(np.int8)
        kept = autoregression.unbroken(~found.aside, problem.rows, problem.ar)
        # Rows on one side alone are a cluster, and have no like on the line.
        missed, above = (kinds == FAR_ASIDE) & (found.size < _NEAR_MISS), self.residuals > 0
        # The density at a repeated value has no bound, and would draw sigma down to nothing.
        on_mass = ties.point_mass(self.design.y) is not None
        return replace(
            outset,
            problem=problem.only(~found.aside),
            screened=True,
            kinds=kinds,
            inflation=float(np.clip(s_scale(found.size[~found.aside], 0), 1.0, _MOST_INFLATION)),
            near_misses=2 * int(min(np.sum(missed & above), np.sum(missed & ~above))),
            sigma_floor=max(outset.sigma_floor, on_mass * self.pilot.sigma / 2),
            spread=self.spread and self.spread.only(kept),
            repeated=found.repeated & found.aside,
        )
