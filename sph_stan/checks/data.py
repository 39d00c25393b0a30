"""Checks of the data that run while the model is built. A saved fit keeps their findings."""

import numpy as np

from sph_stan import limits
from sph_stan.advice import refit
from sph_stan.design.design import Design
from sph_stan.errors import Finding, listing
from sph_stan.initial import FirstFit
from sph_stan.model.options import Options
from sph_stan.numerics.basis import column_rms, dependent_columns, principal_axes
from sph_stan.problem.standardise import Problem

_NEARLY_NULL = 1e-5


def constant_columns(design: Design, problem: Problem) -> Finding | None:
    names = tuple(design.columns[j] for j in np.flatnonzero(column_rms(problem.x) == 0))
    if not names:
        return None
    return Finding(
        "constant",
        f"Constant columns: {listing(names)}. The data say nothing about their coefficients, "
        "which only repeat the prior.",
        "Drop them.",
        terms=names,
    )


def collinear_columns(design: Design, problem: Problem) -> Finding | None:
    names = tuple(design.columns[j] for j in np.flatnonzero(dependent_columns(problem.x)))
    if not names:
        return None
    return Finding(
        "collinear",
        f"Collinear columns: {listing(names, 8)}. The data fix only a combination of their "
        "coefficients, and the prior does the rest.",
        "Drop any redundant.",
        terms=names,
    )


def nearly_dependent(design: Design) -> tuple[str, ...]:
    """Return the columns that take part in a combination that is all but constant."""
    x = design.x - design.x.mean(axis=0) * design.intercept
    x = x / np.where(column_rms(x) > 0, column_rms(x), 1)
    found = dependent_columns(x)
    if 0 < x.shape[1] < len(x):
        axes = principal_axes(x)
        found |= np.linalg.norm(axes[:, column_rms(x @ axes) < _NEARLY_NULL], axis=1) > 0.01
    return tuple(design.columns[j] for j in np.flatnonzero(found & (column_rms(x) > 0)))


def too_few_rows(problem: Problem, options: Options) -> Finding | None:
    """Warn if a vague ridge has at least as many terms as rows."""
    n, k = problem.rows.size, problem.z.shape[1]
    if k < n or not options.prior.vague:
        return None
    return Finding(
        "undetermined",
        f"With {k} terms and {n} rows, a vague ridge leaves the coefficients undetermined.",
        "",
        remedies=(refit(prior="adaptive"),),
    )


def guessed_scale(problem: Problem, options: Options) -> Finding | None:
    """Warn if a ridge fixes an estimated scale although it has as many terms as rows.

    A vague ridge has a stronger warning of its own, and a sampled scale shows its uncertainty.
    """
    n, k = problem.rows.size, problem.z.shape[1]
    estimated = isinstance(options.scale, str) and not options.samples_scale
    if k < n or not estimated or options.prior.sparse or options.prior.vague:
        return None
    return Finding(
        "guessed_scale",
        f"With {k} terms and {n} rows, a ridge can barely tell noise from signal. The automatic "
        "scale may be wrong by a factor of several, and the intervals do not allow for that.",
        "Give scale if you know it.",
        remedies=(refit("To have it sampled", prior="adaptive"),),
    )


def unusable_scale(
    design: Design, problem: Problem, first_fit: FirstFit, options: Options
) -> Finding | None:
    """Warn if the first fit is perfect on most rows, or if outliers have blown up its scale."""
    n, robust = problem.rows.size, options.law.robust
    if first_fit.exact_rows == n or (first_fit.sigma <= 1e-6 and not first_fit.exact_rows):
        return Finding(
            "perfect_fit",
            "Perfect fit: the predictors reproduce the response, apart from any outliers, so the "
            "error scale is all but zero.",
            "Check that the response is not among the predictors.",
        )
    if first_fit.exact_rows > n / 2 and robust:
        return Finding(
            "perfect_fit",
            f"Perfect fit on {first_fit.exact_rows} of {n} rows, as when the response is mostly "
            "one value. A robust fit follows those rows, and its intervals depend on the scale, "
            "which only the other rows inform.",
            "Give scale if you know it, or use a model for such responses.",
            terms=(design.response,),
        )
    if first_fit.sigma > limits.OVERWHELMED and robust:
        return Finding(
            "overwhelmed",
            f"Outliers have overwhelmed the fit: the error scale is {first_fit.sigma:.2g} times "
            f"the spread of the bulk of the response. There are too many for "
            f"{problem.z.shape[1]} terms and {n} rows.",
            "Remove impossible values, or drop terms.",
        )
    return None
