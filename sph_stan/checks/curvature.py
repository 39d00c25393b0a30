"""Whether the formula lacks a curve."""

import numpy as np

from sph_stan import limits
from sph_stan.advice import Remedy
from sph_stan.errors import Finding
from sph_stan.inference.outliers import measured_columns
from sph_stan.model import supported
from sph_stan.posterior.record import Posterior
from sph_stan.screening.cases import graded_variables
from sph_stan.screening.curves import find_curves
from sph_stan.support.runtime import single_threaded_blas

_MOST_ROWS = 5000


def as_written(name: str) -> str:
    """Return the name of a variable or term as a formula must spell it."""
    parts = name.split(":")
    plain = "(" in name or all(part.replace(".", "_").isidentifier() for part in parts)
    return name if plain else f"`{name}`"


def _takes_a_smooth(posterior: Posterior) -> bool:
    """Return whether a smooth could be added. A fit from arrays has no formula to add it to."""
    design = posterior.design
    return design.has_formula and not supported.clash(posterior.options.asked(design, smooths=True))


def missing_curve(posterior: Posterior) -> Finding | None:
    """Warn if a curve in some predictor would explain much of the inliers' residuals."""
    design, columns = posterior.design, measured_columns(posterior)
    if posterior.perfect_fit or not columns.size or columns.size >= posterior.rows.size:
        return None
    selected = np.isin(np.arange(len(design.terms)), columns + design.intercept)
    graded = graded_variables(design, selected)
    graded = graded[~design.smoothed[graded]]
    inliers = np.flatnonzero(posterior.inliers)
    inliers = inliers[:: inliers.size // _MOST_ROWS + 1]
    weight = posterior.laws.root_weight[inliers, None]
    rows = posterior.dependence.kind.inputs_for(inliers)

    def whiten(values: np.ndarray) -> np.ndarray:
        return posterior.dependence.filtered_at(values, inliers) * weight

    x = design.x[np.ix_(rows, columns)]
    z = whiten(posterior.line.with_intercept(x - design.intercept * x.mean(axis=0)))
    variables, every = design.measured[np.ix_(rows, graded)], np.ones(inliers.size, dtype=bool)
    with single_threaded_blas():
        curves = find_curves(z, posterior.residuals.errors[inliers], variables, whiten, every)
    curve = next((curve for curve in curves if curve.share > limits.CURVE_SHARE), None)
    if curve is None:
        return None
    name = design.measured_names[graded[curve.variable]]
    term = ("s({})" if _takes_a_smooth(posterior) else curve.form).format(as_written(name))
    return Finding(
        "missing_curve",
        f"The residuals bend with {name!r}: a curve would explain {curve.share:.0%} of their "
        "variance. The fitted line is an average of slopes, and is off at the ends.",
        "",
        remedies=(Remedy("add_term", value=term),),
        terms=(name,),
        is_note=curve.share < limits.LARGE_CURVE,
    )
