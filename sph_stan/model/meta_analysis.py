"""The start of a meta-analysis, in which each study is one row and has an effect of its own.

A study's effect and its error are then seen only as their sum. So rows are screened against both
variances together, and an outlying study is discounted as a row.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.initial import Fitter
from sph_stan.model.model_data import ModelData
from sph_stan.problem.factors import Factor, Groups, factors_of

_PRIOR_ERRORS = 2.0  # the least scale of an sd's prior, in a typical row's standard errors


def study_grouping(design: Design) -> int | None:
    """Return the place of the grouping that has one row in every level, if there is one."""
    single = (np.bincount(g.rows.codes).max() == 1 for g in design.groupings)
    return next((place for place, found in enumerate(single) if found), None)


def among_studies(
    design: Design, narrow: Design, find: Callable[[Design, Design], ModelData]
) -> ModelData:
    """Return what `find` gives for a design, with any studies' own effects allowed for."""
    if not design.known_se:
        return find(design, narrow)
    place = study_grouping(design)
    found = find(design, narrow) if place is None else _of_studies(design, narrow, place, find)
    return _with_prior_for_studies(design, found)


def _of_studies(
    design: Design, narrow: Design, place: int, find: Callable[[Design, Design], ModelData]
) -> ModelData:
    """Screen the rows against both variances, and then add the studies as a factor.

    `find` gives the model data of a design, and of the same as the prior models it.
    """
    assert design.weights is not None
    variance = 1 / design.weights
    between = Fitter.between_studies(narrow, variance)
    others = tuple(g for j, g in enumerate(design.groupings) if j != place)
    model_data = find(
        *(replace(d, weights=1 / (variance + between), groupings=others) for d in (design, narrow))
    )
    problem, units, rows = model_data.problem, model_data.units, model_data.places
    variance, between = variance[rows] / units.y_spread**2, between / units.y_spread**2
    shrunk = (problem.y - problem.z @ model_data.first_fit.coef) * between / (between + variance)
    study = factors_of(design)[place]
    study = replace(study, codes=study.codes[rows], columns=study.columns[rows])
    study.effects[study.codes, 0] = shrunk
    study = replace(study, sd=np.full(1, np.sqrt(between)))
    groups, nobody = problem.groups, np.zeros(rows.size, dtype=bool)

    factors = (*groups.factors[:place], study, *groups.factors[place:])
    groups = Groups(factors, groups.explained + shrunk, groups.alone | nobody, 1 / variance)
    typical = float(np.median(variance))
    problem = replace(
        problem, y=problem.y - shrunk, root_weight=np.sqrt(typical / variance), groups=groups
    )
    return replace(
        model_data,
        problem=problem,
        units=replace(units, sigma_spread=typical**-0.5),
        first_fit=replace(model_data.first_fit, sigma=typical**0.5),
    )


def _with_prior_for_studies(design: Design, model_data: ModelData) -> ModelData:
    """Keep the prior of the studies' sd as wide as a typical study's own interval.

    Its scale is otherwise the response's spread. A few studies may agree by chance, and would then
    be counted twice: once in the prior, to rule out what their errors cannot.
    """
    groups = model_data.problem.groups
    assert design.weights is not None

    least = _PRIOR_ERRORS * np.median(design.weights**-0.5)
    ratio = max(least / model_data.units.y_spread, 1.0)

    def widened(factor: Factor) -> Factor:
        return replace(
            factor,
            columns=factor.columns * ratio,
            to_terms=factor.to_terms * ratio,
            effects=factor.effects / ratio,
            sd=factor.sd / ratio,
            outlier_width=factor.outlier_width / ratio,
        )

    factors = tuple(factor if factor.fixed else widened(factor) for factor in groups.factors)
    return replace(
        model_data, problem=replace(model_data.problem, groups=replace(groups, factors=factors))
    )
