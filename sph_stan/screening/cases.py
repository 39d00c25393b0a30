"""Prepare the rows, as cases, for the flexible model."""

import numpy as np

from sph_stan import limits
from sph_stan.design.categories import Category, two_valued
from sph_stan.design.design import Design
from sph_stan.numerics import basis
from sph_stan.numerics.columns import row_forms
from sph_stan.numerics.dispersion import normal_scores
from sph_stan.problem.factors import level_regressions
from sph_stan.problem.mixed_model import MixedModel
from sph_stan.problem.size import enough_rows
from sph_stan.problem.standardise import Problem
from sph_stan.screening.curves import find_curves
from sph_stan.screening.flexible import Cases
from sph_stan.screening.suspects import CaseDiagnostics, mixed_model, suspect_levels

_LARGEST = 1e8  # scales. A larger residual counts as this


def graded_variables(design: Design, selected: np.ndarray) -> np.ndarray:
    """Return the places in `measured` of the variables that have more than two values.

    Of very many, only the `selected` terms count. If those are still too many, none does.
    """
    graded = ~two_valued(design.measured)
    if graded.sum() > limits.MOST_TRAITS:
        graded &= np.isin(design.measured_names, np.array(design.terms)[selected])
    return np.flatnonzero(graded) if graded.sum() <= limits.MOST_TRAITS else np.empty(0, dtype=int)


def level_traits(factors: list[Category], rows: np.ndarray) -> np.ndarray:
    """Return indicators of the factors' levels for the spread to follow, unless there are too many.

    Every level has a column, so that the reference level is like any other.
    """
    narrow = [factor for factor in factors if factor.width < limits.MOST_TRAITS]
    narrow = narrow if sum(factor.width for factor in narrow) <= limits.MOST_TRAITS else []
    columns = [factor.codes[rows, None] == np.arange(factor.counts.size) for factor in narrow]
    return 2.0 * np.hstack([np.empty((rows.size, 0)), *columns])


def _within_groups(
    problem: Problem, diagnostics: CaseDiagnostics, bulk: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the columns as they vary within levels, and the residuals.

    The rest of each column is dropped, as the levels' effects would follow any change in the line.

    The residuals of a first fit are too small where it has chosen among few rows, so a small
    design gets those of its mixed model.
    """
    factors, weight, r = problem.groups.factors, problem.root_weight[:, None], diagnostics.residuals
    z = diagnostics.z / weight
    for factor in factors if z.size else ():
        z = level_regressions(factor, z)[1]
    z = np.where(np.sum(z**2, axis=0) > 1e-10 * len(z), z, 0.0) * weight
    if MixedModel.is_small(z.shape[1], factors):
        model = mixed_model(problem, diagnostics, bulk)
        fit = model.fit(diagnostics.first_fit.sigma, list(map(suspect_levels, factors)))
        to_basis, sign = basis.whitening(z, 1.0 * bulk), np.where(bulk, -1, 1)
        # The flexible model studentises for the line, which leaves the levels' part to do here.
        whole, of_line = model.line_variance(fit), row_forms(z, to_basis @ to_basis.T)
        share = (1 + sign * whole).clip(1e-6) / (1 + sign * of_line).clip(1e-6)
        r = fit.residuals / np.sqrt(share) / diagnostics.first_fit.sigma
    return z, r


def gather_cases(
    design: Design,
    problem: Problem,
    diagnostics: CaseDiagnostics,
    factors: list[Category],
    judged: np.ndarray,
    suspect: np.ndarray,
) -> tuple[Cases, np.ndarray]:
    """Return the suspects and enough of the other `judged` rows as cases, with their places.

    The line gets a curve wherever the rows that are not suspect show one that matters. A slight one
    may be chance, and would leave the line too uncertain far out to contradict any row.
    """
    sampled = judged & enough_rows(diagnostics.z, 2.0)
    rows, weight = np.flatnonzero(sampled | suspect), problem.root_weight
    z, r, fitted = diagnostics.z, diagnostics.residuals, problem.z @ diagnostics.first_fit.coef
    # A ridge's fitted values are taken leave-one-out, or the spread would follow each row's error.
    if diagnostics.first_fit.optimism is not None:
        fitted = fitted - diagnostics.first_fit.optimism / weight
    fitted, grouped = fitted + problem.groups.explained, bool(problem.groups.factors)
    if grouped and not problem.ar:
        z, r = _within_groups(problem, diagnostics, judged & ~suspect)
    z, r, terms = z[rows], np.clip(r[rows], -_LARGEST, _LARGEST), z.shape[1]
    graded = graded_variables(design, diagnostics.columns)[: None if terms else 0]
    variables = design.measured[np.ix_(rows, graded)]
    if grouped or not terms:
        z = np.column_stack([z, weight[rows]])

    def like_z(values: np.ndarray) -> np.ndarray:
        partial = diagnostics.first_fit.partial
        return diagnostics.dependence.filtered(values, partial, rows) * weight[rows, None]

    if terms:
        given = design.measured[np.ix_(problem.dependence.inputs_for(rows), graded)]
        curves = find_curves(z, r, given, like_z, (sampled & ~suspect)[rows])
        z = np.column_stack([z, *(c.column for c in curves if c.share > limits.CURVE_SHARE)])
    of_scale = [own[rows] for own in (design.scale_x, design.absorbed_line) if own is not None]
    scores = normal_scores(np.column_stack([fitted[rows], variables, *of_scale]))
    traits = np.hstack([scores, level_traits(factors, rows)])
    return Cases(z, r, diagnostics.p_values(rows), traits, sampled[rows], terms), rows
