"""What limits a prediction."""

import numpy as np

from sph_stan import limits
from sph_stan.advice import option
from sph_stan.design.compact import plain_part
from sph_stan.design.design import Rows
from sph_stan.design.forecast_rows import Future
from sph_stan.design.smooths import in_smooths
from sph_stan.errors import Finding, listing
from sph_stan.posterior.record import Posterior


def unplaced_in_time(posterior: Posterior, rows: Rows, forecast: bool | None) -> Finding | None:
    """Warn if it is unclear whether new rows follow an autoregressive sample in time."""
    if forecast is not None or not posterior.dependence.is_unplaced(rows):
        return None
    return Finding(
        "not_forecast",
        "The labels of the new rows do not continue the sample's, so the last residuals are "
        "not used.",
        "Pass "
        + option("forecast", True)
        + " if these rows directly follow the sample, or "
        + option("forecast", False)
        + " to say that they do not.",
    )


def unknown_periods(posterior: Posterior, rows: Rows) -> Finding | None:
    """Warn of periods whose forecast is NaN because a predictor is missing."""
    if not (unknown := np.isnan(posterior.line.mean(rows))).any():
        return None
    return Finding(
        "unknown_lag",
        f"The forecast is NaN for {listing(rows.index[unknown].tolist(), 3)}, since a predictor of "
        "that period is missing, or a value that it lags.",
        "Fill it in.",
        tuple(rows.index[unknown]),
    )


def discounted_origin(posterior: Posterior, future: Future) -> Finding | None:
    """Warn if lags of the response carry a discounted row into the forecast."""
    last = future.periods.last[future.periods.skipped == 0]
    out = posterior.residuals.left_out
    if not (future.feeds_back or future.is_differenced) or not out[last].any():
        return None
    labels = posterior.design.index[last[out[last]]].tolist()
    return Finding(
        "discounted_end",
        f"The forecast starts from row {listing(labels)}, which the fit discounts as an outlier.",
        "If that row is wrong, correct it or mark it as missing.",
        tuple(labels),
    )


def unweighted(posterior: Posterior, rows: Rows, kind: str) -> Finding | None:
    """Warn if new responses are predicted without the weights or known errors that the fit had."""
    design = posterior.design
    if kind in ("mean", "link") or rows.weights is not None:
        return None
    if design.discrete and np.any(design.discrete.sizes > 1):
        problem = "The new rows have no numbers of trials, so each gets one trial."
        return Finding("unweighted", problem, "Pass them as weights=.")
    if design.weights is None or design.discrete:
        return None
    if posterior.design.known_se:
        problem = (
            "The new rows have no standard errors, so each gets the median of the fit's, "
            f"{posterior.design.usual_weight**-0.5:.3g}."
        )
        return Finding("unweighted", problem, "Add their column to the new rows.")
    problem = "The fit has weights and the new rows have none, so each gets weight 1."
    return Finding("unweighted", problem, "Pass weights=.")


def extrapolation(
    posterior: Posterior, rows: Rows, advice: str = "Check those values and their units."
) -> Finding | None:
    """Warn if a new row lies far outside the range of a column.

    Far means by more than half the range, and by more than that end lies from the median.
    """
    design, columns = posterior.design, plain_part(posterior.design.x)[1]
    if posterior.inclusion is not None:
        columns = columns[posterior.inclusion[int(design.intercept) :] > limits.MAY_MATTER]
    elif design.held:  # Among many small slopes, some column of nearly every row is a little far.
        columns = columns[np.isinf(design.held.low[columns])]
    columns = columns[~in_smooths(design.columns, design.smooths)[columns]]  # which have their own
    seen, new = design.x[:, columns][~posterior.excluded], rows.x[:, columns]
    if design.held:  # A cell that is held has a warning of its own.
        low, high = design.held.low[columns], design.held.high[columns]
        new = np.where((new < low) | (new > high), np.nan, new)
    low, high = seen.min(axis=0), seen.max(axis=0)
    if not ((new < low) | (new > high)).any():
        return None
    middle, half = np.median(seen, axis=0), (high - low) / 2
    far = (new < low - np.maximum(middle - low, half)) | (
        new > high + np.maximum(high - middle, half)
    )
    if not far.any():
        return None
    labels = rows.index[far.any(axis=1)].tolist()
    row, j = np.argwhere(far)[0]
    subject = f"Rows {listing(labels)} lie" if len(labels) > 1 else f"Row {listing(labels)} lies"
    return Finding(
        "extrapolation",
        f"{subject} far outside the data of the fit: "
        f"{design.columns[columns[j]]!r} is {new[row, j]:.4g}, where the fit saw {low[j]:.4g} to "
        f"{high[j]:.4g}. The intervals assume that the line holds out there.",
        advice,
        tuple(labels),
        tuple(design.columns[j] for j in columns[far.any(axis=0)]),
    )
