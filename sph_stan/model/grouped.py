"""Decide how a design's groups and wide factors are fitted, and put their draws in order."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from sph_stan.design.absorbed import connected_sets
from sph_stan.design.design import Design
from sph_stan.initial import Fitter
from sph_stan.model import supported
from sph_stan.model.absorbed import without_absorbed_columns
from sph_stan.model.censored import censored_as_asked
from sph_stan.model.model_data import ModelData
from sph_stan.model.options import Options
from sph_stan.model.outlying_levels import implied_probability, outlier_probability
from sph_stan.model.priors.base import Built, Prior
from sph_stan.model.serial import filters_by_level, with_checked_panel
from sph_stan.model.spec import Draws, LevelDraws
from sph_stan.numerics import basis
from sph_stan.problem.factors import Factor, Groups, factors_of, level_sums, parent_levels
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Units, standardise
from sph_stan.screening.cells import has_many_columns, hold_far_cells
from sph_stan.support.memory import blocks

_LEAST_WITHIN = 1e-4  # of a standardised column. With less, the dense path names the dependence


def as_fitted(design: Design, options: Options) -> Design:
    """Check the design against the options, and return it censored and with far cells held.

    Wide factors stay compact where the sparse step gives the model that was asked for, and
    otherwise become dummies.
    """
    supported.require(options.asked(design))
    design = censored_as_asked(with_checked_panel(design, options.ar), options)
    if design.absorbed:
        return without_absorbed_columns(design, options)
    if design.survey:
        return design.with_dummies()
    if options.screens and not options.prior.vague and has_many_columns(design):
        spared = options.prior.forced(design)[int(design.intercept) :]
        if design.held:
            return design
        return hold_far_cells(design.with_dummies(), spared, options.for_the_mean)
    if not design.has_wide_factors:
        return design
    if design.discrete:
        return design.with_dummies()
    sparse_step = filters_by_level(design, options.ar) and options.prior.split(design)
    return design if sparse_step and _identified(design) else design.with_dummies()


def split_prior(design: Design, prior: Prior) -> tuple[Design, Prior, list[float]]:
    """Return the columns that the prior models, their prior, and the sd of each wide factor."""
    prior, factor_sds = (design.has_wide_factors and prior.split(design)) or (prior, [])
    return *prior.adapt(design.without_wide_factors()), factor_sds


def with_factor_priors(built: Built, sds: list[float]) -> Built:
    """Give the wide factors the prior sds that the user asked for.

    `sds` are by wide factor, in the user's units, and NaN where the vague one stays.
    """
    model, share = built.model, built.prior_share
    if np.isnan(sds).all():
        return built
    factors, rows = list(model.problem.groups.factors), model.problem.root_weight**2
    for place, sd in enumerate(sds, len(factors) - len(sds)):
        if not np.isnan(sd):
            factor = factors[place] = replace(
                factors[place], sd=np.array([sd / built.units.y_spread])
            )
            least = level_sums(factor, rows, factor.columns).min() * model.start.curvature.mean()
            share = max(share, 1 / (1 + factor.sd[0] ** 2 * least))
    problem = replace(model.problem, groups=replace(model.problem.groups, factors=tuple(factors)))
    return replace(built, model=replace(model, problem=problem), prior_share=share)


def with_papers_scale(design: Design, options: Options, model_data: ModelData) -> ModelData:
    """Take the scale from a fit of all the columns, wide factors too, if rows are not screened.

    Such a fit is the paper's model, and that is the paper's scale.
    """
    automatic = options.scale == "auto" and not (options.screens or options.samples_scale)
    automatic = automatic and design.is_observed and not (options.quantile or options.ar)
    if not (design.has_wide_factors and automatic) or design.groupings or model_data.resolution:
        return model_data
    sigma = Fitter.scale_of_every_column(design, model_data.problem, model_data.units)
    return replace(model_data, first_fit=replace(model_data.first_fit, sigma=sigma))


def _identified(design: Design) -> bool:
    """Return whether the other columns vary within levels, and no wide factor is confounded.

    It is confounded if it is nested with another factor, or splits the rows apart with one.
    """
    if is_wide(design.y.size, len(design.terms)):
        return False
    factors = factors_of(design)
    fixed = [factor for factor in factors if factor.fixed]
    pairs = (pair for pair in permutations(factors, 2) if pair[0].fixed or pair[1].fixed)
    if any(parent_levels(*pair) is not None for pair in pairs):
        return False
    cells = [factor.cells for factor in fixed]
    for place, first in enumerate(cells):
        if any(_splits_apart(first, second) for second in cells[:place]):
            return False
    narrow = design.without_wide_factors()
    z = standardise(narrow)[0].z
    for _ in range(1 if len(fixed) == 1 else 30):
        for own in cells:
            z = _centred(own, z) if z.size else z
    z = z[:, int(design.intercept) :]
    return not z.size or bool(basis.column_rms(z @ basis.principal_axes(z)).min() > _LEAST_WITHIN)


def _splits_apart(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether the rows fall into parts that share no level of either factor."""
    size = first.max() + second.max() + 2
    return bool(np.ptp(connected_sets(first, second + first.max() + 1, size)[first]))


def _centred(cells: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Subtract from each column its mean within each cell."""
    counts = np.maximum(np.bincount(cells), 1)
    return z - np.column_stack([(np.bincount(cells, v) / counts)[cells] for v in z.T])


def _outlier_probability(factor: Factor, draws: LevelDraws, screened: bool) -> np.ndarray | None:
    """Return each level's probability of being outlying, or None if that was never judged."""
    if draws.share is None:
        # The screening has found no outlying level, so the odds of each are at most even.
        return (
            np.minimum(implied_probability(draws), 0.5) if screened and not factor.fixed else None
        )
    width = np.broadcast_to(np.diag(factor.outlier_width), draws.root.shape)
    return np.where(factor.certain, 1.0, outlier_probability(draws, draws.share, width))


def levels_in_user_units(
    design: Design, groups: Groups, units: Units, draws: Draws, screened: bool
) -> Draws:
    """Convert the levels' draws to the user's units, and put wide factors among the coefficients.

    The effects are changed in place, as they may be large.
    """
    levels = []
    for factor, own in zip(groups.factors, draws.levels, strict=True):
        own = replace(own, probability=_outlier_probability(factor, own, screened))
        to_terms = units.y_spread * factor.to_terms
        for block in blocks(len(own.effects), factor.effects.size):
            own.effects[block] = np.einsum("ts,isj->itj", to_terms, own.effects[block])
        levels.append(replace(own, root=to_terms @ own.root))
    count, coef, first = len(design.groupings), draws.coef, int(design.intercept)
    if design.has_wide_factors:
        coef = np.empty((draws.sigma.size, len(design.terms)))
        coef[:, np.append(np.arange(first), first + design.x.plain_places)] = draws.coef
        for (places, _), own in zip(design.x.factors(), levels[count:], strict=True):
            coef[:, first:][:, places] = own.effects[:, 0]
    return replace(draws, coef=coef, levels=tuple(levels[:count]))
