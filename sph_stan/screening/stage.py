"""Discount only what no ordinary explanation accounts for.

1. A code for missing, or a value cut off from its column, is no measurement.
2. A first fit, without the rows that are far out in the predictors, names the suspects.
3. A flexible model takes back all that skew, unequal spread, a curve or a subgroup explains.
4. The levels of each grouping are judged on the rows that are left.

Nothing here uses `seed` or the engine, so every run samples one posterior.
"""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan import limits
from sph_stan.design.categories import Category, categories, two_valued
from sph_stan.design.design import Design
from sph_stan.initial import Fitter
from sph_stan.problem import ties
from sph_stan.problem.decisions import Decision, marked
from sph_stan.problem.dependence import Dependence
from sph_stan.problem.grid import find_grid
from sph_stan.problem.leverage import far_rows, within_levels
from sph_stan.problem.standardise import Problem, Units, standardise
from sph_stan.screening import columns
from sph_stan.screening.cases import gather_cases
from sph_stan.screening.flexible import discoveries, shape_evidence
from sph_stan.screening.level_tests import LevelShift, judge_levels
from sph_stan.screening.rows import Verdict, cluster_at_an_end, judge
from sph_stan.screening.runs import in_runs
from sph_stan.screening.serial_suspects import diagnose_rows
from sph_stan.screening.suspects import CaseDiagnostics, leaves_enough


@dataclass(frozen=True)
class Screening:
    """The outcome of the screening.

    `valid` and the decisions refer to the design's rows, and all else to the valid ones.
    """

    valid: np.ndarray  # bool
    decisions: tuple[Decision, ...]
    problem: Problem
    units: Units
    diagnostics: CaseDiagnostics
    far: np.ndarray  # bool: far out in the predictors
    immune: np.ndarray  # bool: never an outlier
    out: np.ndarray  # bool: discounted
    log_density: np.ndarray  # of each residual, in the first fit's scales, if it is an inlier
    verdict: Verdict | None = None  # if the flexible model was needed
    case_rows: np.ndarray | None = None  # the places of its cases
    shift: LevelShift | None = None

    @property
    def excluded(self) -> np.ndarray:
        """The discounted rows that become gaps: the far ones, and spikes in a series."""
        # The first row that stays ties the line to its level, and so must be modelled.
        leading = self.problem.dependence.leading(self.out)
        return self.out & (self.far | self.diagnostics.spikes | leading)

    @property
    def outlying(self) -> np.ndarray:
        """The discounted rows that are not excluded, whose error alone is wrong."""
        return self.out & ~self.excluded

    @property
    def shape(self) -> float:
        """The log likelihood that skew and unequal spread add."""
        return shape_evidence(self.verdict.fit) if self.verdict else 0.0

    def deciding(self, *decisions: Decision) -> "Screening":
        """Return a copy with more decisions, whose rows are numbered among the valid ones."""
        later = (decision.among(np.flatnonzero(self.valid)) for decision in decisions)
        return replace(self, decisions=(*self.decisions, *later))


def screen(
    design: Design,
    narrow: Design,
    dependence: Dependence,
    fitter: Fitter,
    by_residual: bool = True,
) -> Screening:
    """Decide which rows and levels of a design to discount.

    `narrow` is the design as the prior models it, without its wide factors.
    Without `by_residual`, as for a quantile, no row is discounted for its error alone.
    """
    factors = categories(design)
    codes = columns.find_codes(design, factors)
    cut_off = columns.find_cut_off_predictors(design, ~marked(codes, design.y.size), factors)
    valid = ~marked(codes + cut_off, design.y.size)
    if not valid.all():
        design, narrow = design.subset(valid), narrow.subset(valid)
        dependence = dependence.only(valid)
        columns.require_rows(design, codes + cut_off)
        factors = categories(design)
    codes, cut_off = codes or [Decision("code", "none")], cut_off or [Decision("cut_off", "none")]

    responses = columns.find_cut_off_responses(design, factors)
    odd = marked([responses] if responses else [], design.y.size)
    found, judged = _first_look(design, narrow, dependence, fitter, factors, odd, valid)
    found = replace(found, decisions=(*codes, *cut_off, *found.decisions))
    eligible = found.far | odd | dependence.may_be_outlying(by_residual, found.diagnostics.spikes)
    found = _judge_rows(found, narrow, factors, judged, odd, eligible)
    found = found if by_residual else replace(found, immune=found.immune | ~eligible)
    if responses and (confirmed := responses.rows[found.out[responses.rows]]).size:
        found = found.deciding(columns.confirmed(responses, design.y, confirmed))

    problem = found.problem
    groups, made, shift = judge_levels(design.groupings, problem, found.diagnostics, ~found.out)
    return replace(found.deciding(*made), problem=replace(problem, groups=groups), shift=shift)


def _first_look(
    design: Design,
    narrow: Design,
    dependence: Dependence,
    fitter: Fitter,
    factors: list[Category],
    odd: np.ndarray,
    valid: np.ndarray,
) -> tuple[Screening, np.ndarray]:
    """Make the first fit, and return a screening in which no row is discounted yet.

    Also return a mask of the rows whose residuals can be judged.
    """
    # A smooth is local, so a row that is far along it tilts nothing.
    graded = ~two_valued(narrow.measured) & ~narrow.smoothed
    variables = within_levels(narrow.measured[:, graded], factors)
    # A ridge follows no one row far, and its predictions are as uncertain as the row is remote.
    variables = variables[:, : 0 if fitter.shrinks else None]
    (far, remotest), mass = far_rows(variables, not design.held), ties.point_mass(design.y)
    on_mass, nobody = design.y == mass, np.zeros_like(far)
    if 2 * np.sum(far & on_mass) > on_mass.sum():  # then they are a cluster, as of copied records
        mass, on_mass = None, nobody
    problem, units = standardise(narrow, dependence, ~far)
    options = (far | odd | on_mass, odd | on_mass, odd)
    left_out = next((rows for rows in options if leaves_enough(problem, rows)), nobody)
    far = far & left_out

    grid = find_grid(design.y)
    step = grid.step / units.y_spread if grid else 0.0
    problem = fitter.within_groups(design, problem, left_out, lambda: step, robust=True)
    diagnostics = diagnose_rows(ties.smoothed(problem, step), left_out, odd, fitter)
    judged = ~on_mass & diagnostics.checked & ~problem.groups.alone
    # A first fit that had to keep a mass is a flat line through it, and can judge nothing.
    judged &= left_out[on_mass].all()
    # Errors seldom agree to the last digit, so a value that many rows share is one of the data's.
    immune = ~judged | (ties.shared(design.y) & ~far & ~odd)
    immune |= in_runs(design, np.sign(diagnostics.residuals) * diagnostics.size) & ~odd
    if grid:
        errors = problem.y - problem.z @ diagnostics.first_fit.coef
        immune |= grid.trusted(errors / step, diagnostics.first_fit.sigma / step)

    normal = -(np.minimum(diagnostics.size, 1e3) ** 2 + np.log(2 * np.pi)) / 2
    found = Screening(valid, (), problem, units, diagnostics, far, immune, nobody, normal)
    found = replace(found, far=diagnostics.still_far(far, variables))
    of_mass = ("never outliers", float(on_mass.sum()), limits.FEWEST_TIES, np.flatnonzero(on_mass))
    of_far = "left out of the first fit" if far.any() else "none"
    return found.deciding(
        Decision("point_mass", *(("none",) if mass is None else of_mass)),
        Decision("far_rows", of_far, remotest, 1.0, np.flatnonzero(far)),
    ), judged


def _judge_rows(
    found: Screening,
    design: Design,
    factors: list[Category],
    judged: np.ndarray,
    odd: np.ndarray,
    eligible: np.ndarray,
) -> Screening:
    """Name the suspect rows, and discount those that the flexible model cannot account for.

    `odd` marks the responses that are cut off. Only `eligible` rows may be discounted.
    """
    diagnostics, n = found.diagnostics, judged.size
    near = judged & ~found.far & ~odd
    z = diagnostics.placed(found.problem)
    if design.absorbed_line is not None:  # whose columns bear the mark of the first fit's weights
        z = within_levels(design.measured, factors)

    far = ~found.immune & (found.far | cluster_at_an_end(z, diagnostics.residuals, near))
    suspect = far | (~found.immune & (odd | (diagnostics.size > limits.OUTLYING)))
    if not (judged & ~suspect).any():
        unjudged = Decision("outliers", "too few rows to judge", rows=np.flatnonzero(odd))
        return replace(found, out=odd).deciding(unjudged)
    # What a normal law accounts for needs no flexible one.
    chance = diagnostics.p_values(suspect)
    least = float(chance.min(initial=1.0))
    doubtful = least * n < limits.FALSE_ALARMS or discoveries(chance[far[suspect]]).any()
    if doubtful and (suspect & eligible).any():
        out, density = suspect, found.log_density.copy()
        for _ in range(found.problem.groups.rounds):
            if out.any():
                suspect, out = out, np.zeros_like(far)
                cases, rows = gather_cases(
                    design, found.problem, diagnostics, factors, judged, suspect
                )
                verdict = judge(cases, suspect[rows], (far & suspect)[rows], odd[rows], n)
                out[rows], density[rows] = verdict.out, verdict.fit.log_density
        trials = tuple(t for t in verdict.trials if eligible[rows][t.rows].all())
        verdict = replace(verdict, out=verdict.out & eligible[rows], trials=trials)
        found = replace(found, far=found.far | far, out=out & eligible, log_density=density)
        found = replace(found, verdict=verdict, case_rows=rows)
        found = found.deciding(*(trial.decision.among(rows) for trial in verdict.trials))
        least = float(verdict.fit.p_values[suspect[rows]].min())
    outcome, test = "discounted" if found.out.any() else "none", min(least * n, 1.0)
    out = np.flatnonzero(found.out)
    return found.deciding(Decision("outliers", outcome, test, limits.FALSE_ALARMS, out))
