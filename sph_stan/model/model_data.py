"""Turn the screening's decisions into the rows that are modelled and the sampler's start."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.design.design import Design
from sph_stan.initial import FirstEvents, FirstFit, Fitter, ScaledFit
from sph_stan.model.families.contaminated import outlier_log_density
from sph_stan.model.mixture import weigh_mixture
from sph_stan.model.options import Options
from sph_stan.model.spec import (
    CUT_OFF,
    FAR,
    FAR_EXCLUDED,
    ORDINARY,
    OUTLIER,
    OUTLIER_WIDTH,
    SHARE_PRIORS,
    SPIKE,
    TRUSTED,
)
from sph_stan.numerics import autoregression
from sph_stan.problem import ties
from sph_stan.problem.decisions import Decision, marked
from sph_stan.problem.dependence import Dependence
from sph_stan.problem.grid import Grid, find_grid, grid_step, grid_with_step
from sph_stan.problem.s_scale import s_scale
from sph_stan.problem.size import has_rows_to_spare
from sph_stan.problem.spread import Spread
from sph_stan.problem.standardise import Problem, Units, refuse_huge_values, standardise
from sph_stan.screening.columns import find_impossible_values, require_rows
from sph_stan.screening.stage import Screening, screen


@dataclass(frozen=True)
class Settled:
    """The errors' parameters, if they are estimated before sampling. Sigma is the first fit's."""

    alpha: float
    # The arcsines of any partial autocorrelations, and their sds.
    angles: np.ndarray = field(default_factory=lambda: np.empty(0))
    angle_sds: np.ndarray = field(default_factory=lambda: np.empty(0))

    def draw_autoregression(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Return (chain, draw, lag) of the coefficients, which the slopes hardly depend on."""
        angles = rng.normal(self.angles, self.angle_sds, (*shape, self.angles.size))
        return autoregression.coefficients(np.clip(np.sin(angles), -0.9999, 0.9999).T).T


@dataclass(frozen=True)
class ModelData:
    """The rows that are modelled and their first fit, in standardised units.

    The problem lacks the rows that were discounted.
    """

    problem: Problem
    units: Units
    first_fit: FirstFit
    places: np.ndarray  # of the problem's rows in the design
    decisions: tuple[Decision, ...] = ()
    resolution: float = 0.0  # in the user's units
    corner_floor: float = 0.0  # for alpha sigma
    sigma_floor: float = 0.0
    spread: Spread | None = None
    screening: Screening | None = None
    kinds: np.ndarray | None = None  # of every row of the design, if any is or may be discounted
    # With an outlier component in the likelihood: the residuals' S scale, over that of the inliers.
    inflation: float | None = None
    few_values: bool = False  # whether the response is a rating, a low count or a yes or no
    settled: Settled | None = None
    events: FirstEvents | None = None  # of a binomial or count response

    @property
    def probability(self) -> np.ndarray | None:
        """The probability that each row of the design is an outlier.

        It is None with an outlier component, or if no row was judged. The model takes the
        screening's verdict as known, so a kept row's odds are at most even.
        """
        found = self.screening
        if found is None and self.kinds is not None:
            return 1.0 * np.isin(self.kinds, (CUT_OFF, FAR_EXCLUDED))
        if found is None or self.inflation is not None:
            return None
        a, b = SHARE_PRIORS[ORDINARY] + [found.out.sum(), (~found.out).sum()]
        outlier = outlier_log_density(np.minimum(found.diagnostics.size, 1e50), OUTLIER_WIDTH)
        kept = special.expit(np.minimum(np.log(a / b) + outlier - found.log_density, 0.0))
        probability = np.ones(found.valid.size)
        probability[found.valid] = np.where(found.out, 1.0, kept * ~found.immune)
        return probability


def find_model_data(
    design: Design, narrow: Design, dependence: Dependence, options: Options, fitter: Fitter
) -> ModelData:
    """Screen the rows as the options ask, and make the first fit of those that are modelled.

    `narrow` is the design as the prior models it, without its wide factors.
    """
    if not options.screens:
        return _of_every_row(design, narrow, dependence, options, fitter)
    refuse_huge_values(narrow)
    if options.for_the_mean:
        return _for_the_mean(design, narrow, dependence, options, fitter)
    # Where few responses are seen, they would be judged against mere guesses at the others.
    by_residual = options.judges_residuals and np.mean(~design.open_ended) > limits.FEWEST_SEEN
    found = screen(design, narrow, dependence, fitter, bool(by_residual))
    return _screened(design, narrow, options, fitter, found)


def at_quantile(
    model_data: ModelData, y: np.ndarray, level: float | None, fitter: Fitter
) -> ModelData:
    """Move the model data from the centre to a quantile. `y` is the design's response."""
    if not level:
        return model_data
    problem, step = model_data.problem, grid_step(y) / model_data.units.y_spread
    first_fit = fitter.quantile(problem, model_data.first_fit, level, step)
    precision = 4 * level * (1 - level) * (problem.root_weight / first_fit.sigma) ** 2
    problem = replace(problem, groups=replace(problem.groups, precision=precision))
    decisions = [each for each in model_data.decisions if each.name != "scale"]
    decisions += [Decision("scale", "from the density at the quantile")]
    return replace(model_data, problem=problem, first_fit=first_fit, decisions=tuple(decisions))


def _for_the_mean(
    design: Design, narrow: Design, dependence: Dependence, options: Options, fitter: Fitter
) -> ModelData:
    """Return the model data without the rows that have impossible values.

    No row is judged by its residual, since a rare large response is part of the mean.
    """
    found = find_impossible_values(design)
    valid = ~marked(found, design.y.size)
    if found:
        design, narrow = design.subset(valid), narrow.subset(valid)
        dependence = dependence.only(valid)
        require_rows(design, found)
    model_data = _of_every_row(design, narrow, dependence, options, fitter)
    made = {decision.name for decision in found}
    found += [Decision(name, "none") for name in ("code", "cut_off") if name not in made]
    kinds = None if valid.all() else np.where(valid, TRUSTED, CUT_OFF).astype(np.int8)
    decisions = (*found, *model_data.decisions)
    return replace(model_data, places=np.flatnonzero(valid), kinds=kinds, decisions=decisions)


def _of_every_row(
    design: Design, narrow: Design, dependence: Dependence, options: Options, fitter: Fitter
) -> ModelData:
    """Return the model data with no row screened out."""
    problem, units = standardise(narrow, dependence)
    problem = _within_groups(design, problem, units, np.zeros(design.y.size, dtype=bool), fitter)
    grid = _response_grid(design.y, options)
    first = fitter.scaled(problem, units, grid, options.resolution == "auto", narrow)
    return _model_data(first, first.problem, np.arange(design.y.size))


def _within_groups(
    design: Design, problem: Problem, units: Units, out: np.ndarray, fitter: Fitter
) -> Problem:
    return fitter.within_groups(
        design, problem, out, lambda: grid_step(design.y) / units.y_spread, robust=False
    )


def _response_grid(y: np.ndarray, options: Options) -> Grid | None:
    """Return the grid that the response is rounded to, as given or as detected, or None."""
    if not isinstance(options.resolution, str):
        return grid_with_step(y, options.resolution) if options.resolution else None
    return None if options.particular or not options.law.adaptive else find_grid(y)


def _model_data(first: ScaledFit, problem: Problem, places: np.ndarray) -> ModelData:
    few_values = bool(first.trusted.mean() > 0.5)
    return ModelData(
        problem,
        first.units,
        first.first_fit,
        places,
        first.decisions,
        first.grid.step if first.grid else 0.0,
        first.corner_floor,
        (min(first.step, first.first_fit.sigma) if few_values else first.step) / 2,
        first.spread,
        few_values=few_values,
    )


def _screened(
    design: Design, narrow: Design, options: Options, fitter: Fitter, found: Screening
) -> ModelData:
    """Refit after the screening, and either drop the outliers or add an outlier component."""
    if not found.valid.all():
        design, narrow = design.subset(found.valid), narrow.subset(found.valid)
    problem, units, kept = found.problem, found.units, ~found.excluded
    # A search is slow, so its result serves twice.
    searched = bool(found.diagnostics.first_fit.starts) and not has_rows_to_spare(problem)
    searched |= fitter.shrinks
    if not searched and (found.far != found.excluded).any():
        problem, units = standardise(narrow, problem.dependence, kept)
        if found.problem.groups.learned:
            problem = problem.within(found.problem.groups)
        else:  # The far rows that are back may move the line, and fixed effects must move with it.
            problem = _within_groups(design, problem, units, found.out, fitter)
    if options.contamination != "auto" and options.law.adaptive:
        problem = replace(problem, groups=problem.groups.allowing_outlying_levels())
    grid = _response_grid(narrow.y, options)
    first = fitter.scaled(
        problem.only(kept),
        units,
        grid and replace(grid, places=grid.places[kept]),
        options.resolution == "auto",
        narrow,
        kept,
        found.outlying[kept],
        found.diagnostics.first_fit if searched else None,
    )
    outlier_component = _outlier_component(found, first, options, searched, narrow.is_observed)
    if outlier_component.outcome == "none":
        model_data = _without_outliers(found, first)
    else:
        held = bool(problem.dependence.repeats.any())
        model_data = _with_outlier_component(
            found, first, held or ties.point_mass(narrow.y) is not None
        )
    decisions = (*found.decisions, outlier_component, *model_data.decisions)
    return replace(model_data, decisions=decisions, screening=found)


def _kinds(found: Screening, of_others: np.ndarray) -> np.ndarray:
    """Return the kind of each row of the design. `of_others` has those of the rows not excluded."""
    kinds = np.full(found.valid.size, CUT_OFF, dtype=np.int8)
    kinds[found.valid] = np.where(
        found.excluded, np.where(found.far, FAR_EXCLUDED, SPIKE), of_others
    )
    return kinds


def _without_outliers(found: Screening, first: ScaledFit) -> ModelData:
    """Return the model data whose likelihood leaves out every discounted row."""
    first.widen_to_inliers()
    kinds, problem = _kinds(found, np.where(found.outlying, OUTLIER, TRUSTED)), first.problem
    as_past = (kinds == OUTLIER) & ~problem.dependence.forgettable(kinds == OUTLIER)
    places = np.flatnonzero((kinds == TRUSTED) | as_past)
    return replace(
        _model_data(first, problem.without_errors(first.outlying), places),
        spread=first.spread and first.spread.only(~first.outlying[problem.rows]),
        kinds=None if (kinds == TRUSTED).all() else kinds,
    )


def _with_outlier_component(found: Screening, first: ScaledFit, has_mass: bool) -> ModelData:
    """Return the model data that keeps the outlying rows, for an outlier component to weigh."""
    kinds = _kinds(found, np.select([found.immune, found.far], [TRUSTED, FAR], ORDINARY))
    model_data = _model_data(first, first.problem, np.flatnonzero(kinds < FAR_EXCLUDED))
    inflation = float(
        np.clip(s_scale(found.diagnostics.size[~found.excluded], 0), 1.0, limits.MOST_INFLATION)
    )
    # The density at a repeated value has no bound, and would draw sigma down to nothing.
    floor = max(model_data.sigma_floor, has_mass * first.first_fit.sigma / 2)
    return replace(model_data, kinds=kinds, inflation=inflation, sigma_floor=floor)


def _outlier_component(
    found: Screening, first: ScaledFit, options: Options, searched: bool, is_observed: bool
) -> Decision:
    """Decide whether an outlier component weighs the rows, in place of the screening's verdict.

    A wide selection needs that, as its first fit may have missed the model that the rows follow.
    """
    if not (options.law.adaptive and is_observed):
        return Decision("outlier_component", "none")
    if options.contamination != "auto":
        return Decision("outlier_component", "asked for")
    if options.prior.adaptive and found.shape <= limits.SHAPE:
        return Decision("outlier_component", "part of the adaptive prior")
    overruled = found.diagnostics.first_fit.overruled
    if not (searched and (found.verdict or overruled)) or found.shape > limits.SHAPE:
        return Decision("outlier_component", "none")
    size = found.diagnostics.size[~found.excluded & ~found.immune]
    floor = first.corner_floor / first.first_fit.sigma
    evidence = weigh_mixture(size, options.alpha_prior, floor)[0] if size.size else -np.inf
    added = evidence > limits.OUTLIER_COMPONENT or overruled
    return Decision(
        "outlier_component", "added" if added else "none", evidence, limits.OUTLIER_COMPONENT
    )
