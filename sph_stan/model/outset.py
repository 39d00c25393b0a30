"""From the screening's decisions, the rows that are modelled and where the sampler starts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.design.design import Design
from sph_stan.initial import Fitter, Pilot, ScaledFit
from sph_stan.model.families.contaminated import wild_log_density
from sph_stan.model.mixture import weigh_mixture
from sph_stan.model.options import Options
from sph_stan.model.spec import (
    CUT_OFF,
    FAR,
    FAR_ASIDE,
    ORDINARY,
    SHARE_PRIORS,
    SPIKE,
    TRUSTED,
    WILD,
    WILD_WIDTH,
)
from sph_stan.numerics.stationary import Serial
from sph_stan.problem import ties
from sph_stan.problem.decisions import Decision, marked
from sph_stan.problem.grid import Grid, find_grid, grid_step, grid_with_step
from sph_stan.problem.s_scale import s_scale
from sph_stan.problem.size import has_rows_to_spare
from sph_stan.problem.spread import Spread
from sph_stan.problem.standardise import Problem, Units, refuse_huge_values, standardise
from sph_stan.screening.columns import find_impossible_values, require_rows
from sph_stan.screening.stage import Screening, screen


@dataclass(frozen=True)
class Outset:
    """In standardised units. The problem lacks the rows that were discounted."""

    problem: Problem
    units: Units
    pilot: Pilot
    places: np.ndarray  # of the problem's rows in the design
    decisions: tuple[Decision, ...] = ()
    resolution: float = 0.0  # in the user's units
    corner_floor: float = 0.0  # for alpha sigma
    sigma_floor: float = 0.0
    spread: Spread | None = None
    screening: Screening | None = None
    kinds: np.ndarray | None = None  # of every row of the design, if any is or may be discounted
    # With a wild part in the likelihood: the residuals' S scale, over that of the sound ones.
    inflation: float | None = None
    few_values: bool = False  # whether the response is a rating, a low count or a yes or no

    @property
    def probability(self) -> np.ndarray | None:
        """Without a wild part, that each row of the design is an outlier.

        The model takes the screening's verdict as known, so a kept row's odds are at most even.
        """
        found = self.screening
        if found is None and self.kinds is not None:
            return 1.0 * (self.kinds == CUT_OFF)
        if found is None or self.inflation is not None:
            return None
        a, b = SHARE_PRIORS[ORDINARY] + [found.out.sum(), (~found.out).sum()]
        wild = wild_log_density(np.minimum(found.doubts.size, 1e50), WILD_WIDTH)
        kept = special.expit(np.minimum(np.log(a / b) + wild - found.log_density, 0.0))
        probability = np.ones(found.valid.size)
        probability[found.valid] = np.where(found.out, 1.0, kept * ~found.immune)
        return probability


def find_outset(
    design: Design, narrow: Design, serial: Serial | None, options: Options, fitter: Fitter
) -> Outset:
    """`narrow` is the design as the prior models it, without its wide factors."""
    if not options.screens:
        return _of_every_row(design, narrow, serial, options, fitter)
    refuse_huge_values(narrow)
    if options.for_the_mean:
        return _for_the_mean(design, narrow, serial, options, fitter)
    # Where few responses are seen, they would be judged against mere guesses at the others.
    by_residual = not options.quantile and np.mean(~design.open_ended) > limits.FEWEST_SEEN
    found = screen(design, narrow, serial, fitter, bool(by_residual))
    return _screened(design, narrow, options, fitter, found)


def at_quantile(outset: Outset, y: np.ndarray, level: float, fitter: Fitter) -> Outset:
    """Move the outset from the centre to a quantile. `y` is the design's response."""
    problem, step = outset.problem, grid_step(y) / outset.units.y_spread
    pilot = fitter.quantile(problem, outset.pilot, level, step)
    if problem.groups:
        precision = 4 * level * (1 - level) * (problem.root_weight / pilot.sigma) ** 2
        problem = replace(problem, groups=replace(problem.groups, precision=precision))
    decisions = [each for each in outset.decisions if each.name != "scale"]
    decisions += [Decision("scale", "from the density at the quantile")]
    return replace(outset, problem=problem, pilot=pilot, decisions=tuple(decisions))


def _for_the_mean(
    design: Design, narrow: Design, serial: Serial | None, options: Options, fitter: Fitter
) -> Outset:
    """No row is judged by its residual, since a rare large response is part of the mean."""
    found = find_impossible_values(design)
    valid = ~marked(found, design.y.size)
    if found:
        design, narrow = design.subset(valid), narrow.subset(valid)
        serial = serial and serial.only(valid)
        require_rows(design, found)
    outset = _of_every_row(design, narrow, serial, options, fitter)
    made = {decision.name for decision in found}
    found += [Decision(name, "none") for name in ("code", "cut_off") if name not in made]
    kinds = None if valid.all() else np.where(valid, TRUSTED, CUT_OFF).astype(np.int8)
    decisions = (*found, *outset.decisions)
    return replace(outset, places=np.flatnonzero(valid), kinds=kinds, decisions=decisions)


def _of_every_row(
    design: Design, narrow: Design, serial: Serial | None, options: Options, fitter: Fitter
) -> Outset:
    problem, units = standardise(narrow, serial)
    step = grid_step(design.y) / units.y_spread if design.groupings or design.folded else 0.0
    nobody = np.zeros(design.y.size, dtype=bool)
    problem = fitter.within_groups(design, problem, nobody, step, robust=False)
    grid = _response_grid(design.y, options)
    first = fitter.scaled(problem, units, grid, options.resolution == "auto", narrow.scale_x)
    return _outset(first, first.problem, np.arange(design.y.size))


def _response_grid(y: np.ndarray, options: Options) -> Grid | None:
    if not isinstance(options.resolution, str):
        return grid_with_step(y, options.resolution) if options.resolution else None
    return None if options.particular or options.quantile else find_grid(y)


def _outset(first: ScaledFit, problem: Problem, places: np.ndarray) -> Outset:
    few_values = bool(first.trusted.mean() > 0.5)
    return Outset(
        problem,
        first.units,
        first.pilot,
        places,
        first.decisions,
        first.grid.step if first.grid else 0.0,
        first.corner_floor,
        (min(first.step, first.pilot.sigma) if few_values else first.step) / 2,
        first.spread,
        few_values=few_values,
    )


def _screened(
    design: Design, narrow: Design, options: Options, fitter: Fitter, found: Screening
) -> Outset:
    if not found.valid.all():
        design, narrow = design.subset(found.valid), narrow.subset(found.valid)
    problem, units, kept = found.problem, found.units, ~found.aside
    # A search is slow, so its result serves twice.
    searched = bool(found.doubts.pilot.starts) and not has_rows_to_spare(problem)
    searched |= fitter.shrinks
    if not searched and (found.far != found.aside).any():
        problem, units = standardise(narrow, problem.serial, kept)
        if (groups := found.problem.groups) and not groups.learned:
            # The far rows that are back may move the line, and fixed effects must move with it.
            step = grid_step(narrow.y) / units.y_spread
            problem = fitter.within_groups(design, problem, found.out, step, robust=False)
        else:
            problem = problem.within(groups)
    if problem.groups and options.contamination != "auto" and options.family.adaptive:
        problem = replace(problem, groups=problem.groups.allowing_wild_levels())
    grid = _response_grid(narrow.y, options)
    first = fitter.scaled(
        problem.only(kept),
        units,
        grid and replace(grid, places=grid.places[kept]),
        options.resolution == "auto",
        narrow.scale_x,
        kept,
        found.outlying[kept],
        found.doubts.pilot if searched else None,
    )
    wild_part = _wild_part(found, first, options, searched, narrow.is_observed)
    if wild_part.outcome == "none":
        outset = _without_outliers(found, first)
    else:
        held = problem.serial is not None and bool(problem.serial.repeats.any())
        outset = _with_wild_part(found, first, held or ties.point_mass(narrow.y) is not None)
    decisions = (*found.decisions, wild_part, *outset.decisions)
    return replace(outset, decisions=decisions, screening=found)


def _kinds(found: Screening, of_others: np.ndarray) -> np.ndarray:
    """By row of the design. `of_others` serves for the valid rows that are not set aside."""
    kinds = np.full(found.valid.size, CUT_OFF, dtype=np.int8)
    kinds[found.valid] = np.where(found.aside, np.where(found.far, FAR_ASIDE, SPIKE), of_others)
    return kinds


def _without_outliers(found: Screening, first: ScaledFit) -> Outset:
    first.widen_to_sound_rows()
    kinds, problem = _kinds(found, np.where(found.outlying, WILD, TRUSTED)), first.problem
    places = np.flatnonzero((kinds == TRUSTED) | ((kinds == WILD) & (problem.ar > 0)))
    return replace(
        _outset(first, problem.without_errors(first.outlying), places),
        spread=first.spread and first.spread.only(~first.outlying[problem.rows]),
        kinds=None if (kinds == TRUSTED).all() else kinds,
    )


def _with_wild_part(found: Screening, first: ScaledFit, has_mass: bool) -> Outset:
    kinds = _kinds(found, np.select([found.immune, found.far], [TRUSTED, FAR], ORDINARY))
    outset = _outset(first, first.problem, np.flatnonzero(kinds < FAR_ASIDE))
    inflation = float(
        np.clip(s_scale(found.doubts.size[~found.aside], 0), 1.0, limits.MOST_INFLATION)
    )
    # The density at a repeated value has no bound, and would draw sigma down to nothing.
    floor = max(outset.sigma_floor, has_mass * first.pilot.sigma / 2)
    return replace(outset, kinds=kinds, inflation=inflation, sigma_floor=floor)


def _wild_part(
    found: Screening, first: ScaledFit, options: Options, searched: bool, is_observed: bool
) -> Decision:
    """Whether the likelihood weighs every row, in place of the screening's verdict on responses.

    A wide selection needs that, as its first fit may have missed the model that the rows follow.
    """
    if not (options.family.adaptive and is_observed):
        return Decision("outlier_component", "none")
    if options.contamination != "auto":
        return Decision("outlier_component", "asked for")
    if options.prior.adaptive and found.shape <= limits.SHAPE:
        return Decision("outlier_component", "part of the adaptive prior")
    crowded = found.doubts.pilot.overruled
    if not (searched and (found.verdict or crowded)) or found.shape > limits.SHAPE:
        return Decision("outlier_component", "none")
    size = found.doubts.size[~found.aside & ~found.immune]
    floor = first.corner_floor / first.pilot.sigma
    evidence = weigh_mixture(size, options.alpha_prior, floor)[0] if size.size else -np.inf
    added = evidence > limits.WILD_PART or crowded
    return Decision("outlier_component", "added" if added else "none", evidence, limits.WILD_PART)
