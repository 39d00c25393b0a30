"""Patterns in the residuals under which the posterior misstates the uncertainty."""

import re
from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.advice import Remedy, refit
from sph_stan.checks.curvature import as_written
from sph_stan.checks.patterns import pattern
from sph_stan.checks.remedies import allows_for_spread, protection
from sph_stan.design.categories import FEWEST_UNITS, categories
from sph_stan.design.design import Design
from sph_stan.errors import Finding, listing
from sph_stan.inference.outliers import measured_columns
from sph_stan.model.spec import CUT_OFF, ORDINARY, OUTLIER
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior
from sph_stan.problem.leverage import within_levels
from sph_stan.problem.size import is_wide


def log_remedies(design: Design) -> tuple[Remedy, ...]:
    """Suggest the log of the response, if it has one and is not a log already."""
    helps = (
        design.is_observed
        and (design.y > 0).all()
        and not re.match(r"(np\.)?log(2|10|1p)?\(", design.response)
    )
    return (Remedy("log_response", value=as_written(design.response)),) if helps else ()


def common_to(posterior: Posterior, rows: np.ndarray) -> str:
    """Return a sentence on what the marked rows share, to follow another sentence."""
    residuals = posterior.residuals.mean
    return pattern(posterior.design, np.flatnonzero(rows), residuals[rows])


def wrong_responses(posterior: Posterior) -> np.ndarray:
    """Mark the modelled rows that are discounted although their predictors are ordinary."""
    return posterior.residuals.discounted & np.isin(
        posterior.kinds[posterior.rows], (ORDINARY, OUTLIER)
    )


def many_discounted(posterior: Posterior) -> Finding | None:
    """Warn if the fit discounts a large share of its rows."""
    # A value that is cut off from its column has its own warning.
    discounted = posterior.residuals.left_out & (posterior.kinds != CUT_OFF)
    if discounted.mean() <= limits.MANY_OUTLIERS:
        return None
    return Finding(
        "many_outliers",
        f"About {discounted.mean():.0%} of the rows are discounted as outliers, and the fit "
        f"describes only the rest.{common_to(posterior, discounted)} With so many, the model may "
        "be wrong instead, or the rows may be of two kinds.",
        "",
        tuple(posterior.design.index[discounted]),
        remedies=(
            Remedy("plot", value="residuals"),
            *log_remedies(posterior.design),
            refit("To keep them", contamination=0),
        ),
    )


def stand_off(posterior: Posterior) -> Finding | None:
    """Warn if a discounted row is contradicted by only one other, as in a level of two rows.

    Either could be the outlier, and all chains may happen to blame the same one.
    """
    out = wrong_responses(posterior)
    inliers, terms = posterior.inliers, posterior.design.terms
    if not out.any() or posterior.options.prior.sparse or is_wide(inliers.sum(), len(terms)):
        return None
    z = posterior.whitened(posterior.columns)
    to_terms = basis.whitening(z, inliers + 1e-6 * out)
    q = z[out] @ to_terms
    # The variance of the line at these rows, in units of one row's, given the inliers.
    undecided = np.einsum("ij,ij->i", q, q) > limits.OWN_COEFFICIENT
    if not undecided.any():
        return None
    moves = np.abs(to_terms @ q[undecided][0]) / np.linalg.norm(to_terms, axis=1).clip(1e-300)
    labels = posterior.design.index[posterior.rows[out][undecided]].tolist()
    term = terms[moves.argmax()]
    return Finding(
        "rival_fit",
        f"Row {listing(labels)} is discounted, but too few rows share its terms to outvote it. "
        f"Keeping it instead fits about equally well, and changes {term!r}.",
        "Check which of those rows is right, or merge the rare level with another.",
        tuple(labels),
        (term,),
    )


def _dominant(distance: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the few rows beyond a gap that outweigh all the others, and by what factor."""
    order = np.argsort(-distance, kind="stable")
    squares, most = distance[order] ** 2, max(int(limits.CUT_OFF_SHARE * order.size), 1)
    ratios = squares.cumsum()[:most] / np.maximum(
        squares[::-1].cumsum()[::-1][1 : most + 1], 1e-300
    )
    apart = np.flatnonzero(
        (ratios > limits.DOMINATES) & (squares[:most] > limits.FAR_APART**2 * squares[1 : most + 1])
    )
    return (order[: apart[0] + 1], float(ratios[apart[0]])) if apart.size else (order[:0], 0.0)


def rests_on_far_rows(whole: Posterior) -> Finding | None:
    """Warn if a few far rows, which the others can neither confirm nor contradict, fix a slope.

    A typo in a predictor of little effect does this. It agrees with the line, and pins its slope
    near 0.
    """
    posterior = whole.within_levels
    design, inliers = posterior.design, posterior.inliers
    if not posterior.error_model.screened or posterior.options.prior.sparse:
        return None
    if posterior.perfect_fit or not design.columns or inliers.sum() < len(design.terms) + 2:
        return None
    kept = posterior.rows[inliers]
    units = [factor for factor in categories(whole.design) if factor.counts.size >= FEWEST_UNITS]
    x = within_levels(design.measured[kept], [replace(f, codes=f.codes[kept]) for f in units])
    x = x - np.median(x[:: len(x) // 1000 + 1], axis=0)
    x = np.abs(x) / np.maximum(np.abs(x).max(axis=0, initial=0.0), 1e-300)
    # Only a column with such rows has this kurtosis, so the others need no sort.
    squares = x * x
    peaked = np.mean(squares * squares, axis=0) > limits.PEAKED * np.mean(squares, axis=0) ** 2
    # The far end of a smooth decides nothing but itself.
    for j in np.flatnonzero((peaked | (len(x) < 1 / limits.CUT_OFF_SHARE)) & ~design.smoothed):
        rows, ratio = _dominant(x[:, j])
        # In a column that is mostly zero, the rest is all that the slope is about.
        if 0 < 2 * rows.size <= np.count_nonzero(x[:, j]):
            return _far_rows(design, kept[rows], int(j), ratio)
    return None


def _far_rows(design: Design, rows: np.ndarray, j: int, ratio: float) -> Finding:
    name, column, labels = design.measured_names[j], design.measured[:, j], design.index[rows]
    values = " to ".join(dict.fromkeys(f"{v:.4g}" for v in np.quantile(column[rows], [0, 1])))
    row, has, alone = "Row", "has", "it alone decides"
    if rows.size > 1:
        row, has, alone = "Rows", "have", "they alone decide"
    return Finding(
        "far_row",
        f"{row} {listing(labels.tolist())} {has} {name!r} at {values}, so far out that {alone} "
        f"that slope. The other rows alone would give an interval some {np.sqrt(1 + ratio):.0f} "
        "times as wide.",
        "Check such values."
        + " If they are sound, consider the predictor's log." * bool(column.min() > 0),
        tuple(labels.tolist()),
        (name,),
    )


def rests_on_heavy_rows(posterior: Posterior) -> Finding | None:
    """Warn if a few sampling weights outweigh all the others, as a code among them would."""
    design, kept = posterior.design, posterior.rows[posterior.inliers]
    if not design.survey or kept.size < 2:
        return None
    weights = design.survey.weights[kept]
    if not (rows := _dominant(weights / weights.max())[0]).size:
        return None
    labels = design.index[kept[rows]].tolist()
    return Finding(
        "far_row",
        f"The sampling weight of row {listing(labels)} reaches {weights.max():.6g}, where no other "
        f"is over {np.delete(weights, rows).max():.6g}, so the fit rests on it.",
        "Check such weights. A code for missing should be left blank.",
        tuple(labels),
    )


def many_outliers(posterior: Posterior) -> Finding | None:
    """Warn if many rows are discounted or, in a fit that discounts none, lie far out."""
    if posterior.contaminated:
        return many_discounted(posterior)
    far = np.abs(posterior.residuals.errors) > limits.GROSS
    skewed = not posterior.options.law.symmetric
    if far.mean() < limits.MANY_OUTLIERS or allows_for_spread(posterior) or skewed:
        return None
    return Finding(
        "many_outliers",
        f"{far.mean():.0%} of residuals are more than {limits.GROSS} scales out, so the posterior "
        "intervals are likely too narrow.",
        "",
        tuple(posterior.design.index[posterior.rows[far]]),
        remedies=(refit(method="sandwich"), protection(posterior, "To discount them")),
    )


def orthonormal_columns(posterior: Posterior, which: np.ndarray) -> np.ndarray:
    """Return a basis for the weighted design, or its selected part, in some modelled rows."""
    x = posterior.design.x[:, measured_columns(posterior)]
    if posterior.design.intercept:
        x = x - np.median(x[:: len(x) // 100 + 1], axis=0)
    z = posterior.whitened(x)[which]
    return z @ basis.whitening(z) if z.shape[1] < len(z) else np.eye(len(z))
