"""What limits a fit of series in time: its level, its last rows, and its step."""

import numpy as np
import pandas as pd

from sph_stan import limits
from sph_stan.advice import Remedy, refit
from sph_stan.checks.curvature import as_written
from sph_stan.design.design import Design
from sph_stan.design.panel import Panel
from sph_stan.design.time_grid import ROUNDING
from sph_stan.errors import Finding, listing
from sph_stan.initial import FirstFit
from sph_stan.model.spec import CUT_OFF
from sph_stan.numerics import autoregression
from sph_stan.posterior.record import Posterior
from sph_stan.problem.dependence import OneSeries


def unit_root(posterior: Posterior) -> Finding | None:
    """Warn if a shock may take longer to fade than the data last, as it would in a random walk."""
    design = posterior.design
    if posterior.perfect_fit:
        return None
    persistence = posterior.draws.ar.sum(axis=-1)
    if np.mean((1 - persistence) * design.y.size < 1) < limits.UNIT_ROOT:
        return None
    changes = (Remedy("difference", value=as_written(design.response)),)
    return Finding(
        "unit_root",
        "The errors cannot be told from a random walk: the share of an error that carries into "
        f"the next period is about {persistence.mean():.2f}, and may be 1. So the level of the "
        "line is poorly known, and with it the intercept and the fitted values. The interval for a "
        "trend may be too narrow. Other slopes and short forecasts are not affected.",
        "",
        remedies=() if "diff(" in design.response else changes,
    )


def conditional_likelihood(posterior: Posterior) -> Finding | None:
    """Warn if an earlier release made this autoregressive fit, with a conditional likelihood."""
    if not posterior.conditional:
        return None
    return Finding(
        "earlier_release",
        "This fit was made by an earlier release, whose likelihood for ar= could let the level of "
        "a series run off. Its predictions and forecasts may be far out.",
        "Fit it again.",
    )


def discounted_end(posterior: Posterior) -> Finding | None:
    """Warn if a single series ends in discounted rows, which may be a real change of level."""
    latest_first, out = posterior.dependence.kind.latest_first, posterior.residuals.left_out
    # The longest run at the end that begins with a discounted row, and is mostly such rows.
    mostly = out[latest_first] & (2 * out[latest_first].cumsum() > np.arange(latest_first.size) + 1)
    end = latest_first[: np.flatnonzero(mostly).max(initial=-1) + 1][::-1]
    rows = end[out[end]]
    if (posterior.kinds[rows] == CUT_OFF).all() or (rows.size < 2 and not posterior.excluded[rows]):
        return None
    which = "The last row of the series is"
    if rows.size > 1:
        some = "The" if rows.size == end.size else f"{rows.size} of the"
        which = f"{some} last {end.size} rows of the series are"
    start = ", so forecasts leave out the last error" * bool(posterior.excluded[latest_first[0]])
    return Finding(
        "discounted_end",
        f"{which} discounted{start}. The series may have moved to a new level instead.",
        "If it has, add a term that marks the rows since then.",
        tuple(posterior.design.index[rows]),
        remedies=(refit("To keep every row", contamination=0),),
    )


def of_times(posterior: Posterior) -> tuple[Finding | None, ...]:
    """Check the rows' times, if the data give any. It is for a fit that counts steps of time."""
    design, timed = posterior.design, posterior.series.timed
    if timed is None or timed.clock == "order":
        return ()
    return _uneven_time(design, timed), _stray_time(design, timed)


def _off_the_rest(timed: Panel, values: np.ndarray, limit: float) -> np.ndarray:
    """Mark the rows whose value is further than `limit` from the median of their series."""
    usual = pd.Series(values).groupby(timed.series).transform("median").to_numpy()
    return np.abs(values - usual) > limit


def _uneven_time(design: Design, timed: Panel) -> Finding | None:
    """Warn if a few times lie off the step that the others keep."""

    grid, ranked = timed.grid, np.lexsort((timed.times, timed.series))
    rises = np.diff(timed.times[ranked])[np.diff(timed.series[ranked]) == 0]
    usual = int(np.quantile(rises, 0.5, method="lower")) if rises.size else 1
    off = _off_the_rest(timed, grid.ticks(timed.stamps) / grid.step - timed.times, ROUNDING)
    outcome = f"Each counts as the nearest period, in steps of {grid.distance()}."
    if usual > 1 and np.mean(rises % usual == 0) >= limits.ON_STEP and (rises % usual).any():
        off = _off_the_rest(timed, timed.times % usual, 0.0)
        outcome = (
            f"So a step of time is {grid.distance()}, and not {grid.distance(usual)}, in lags, in "
            "ar and in forecasts."
        )
    if not off.any():
        return None
    return Finding(
        "uneven_time",
        f"The time {listing(timed.written(np.unique(timed.stamps[off])))} is off the step that "
        f"the other rows keep. {outcome}",
        "Correct any that is mistyped.",
        tuple(design.index[off]),
    )


def _stray_time(design: Design, timed: Panel) -> Finding | None:
    """Warn if the latest row of a series stands among earlier ones that are otherwise in order."""

    by_series = pd.Series(timed.times).groupby(timed.series)
    latest = by_series.idxmax().to_numpy()
    others = pd.Series(timed.times).drop(latest).groupby(np.delete(timed.series, latest))
    # Among only a few rows, a shuffle could leave them so.
    in_order = (others.diff().fillna(1) > 0).all() and others.size().max() >= limits.FEWEST_IN_ORDER
    misplaced = by_series.cumcount(ascending=False).to_numpy()[latest] > 0
    apart = timed.times[latest] - others.max().reindex(timed.series[latest]).to_numpy() > 1
    if not (in_order and (rows := latest[misplaced & apart]).size):
        return None
    return Finding(
        "uneven_time",
        f"The time {listing(timed.written(timed.stamps[rows]))} is out of order in row "
        f"{listing(design.index[rows].tolist())}, and lies well after the rest of its series. "
        "Forecasts start from it.",
        "Correct it if it is mistyped.",
        tuple(design.index[rows]),
    )


def phi_shifts(posterior: Posterior, first_fit: FirstFit) -> np.ndarray:
    """Return the gap from the first fit in each autoregressive coefficient, in standard errors."""
    if not isinstance(posterior.dependence.kind, OneSeries):
        return np.empty(0)
    phi = autoregression.coefficients(first_fit.partial)
    gap = np.abs(posterior.draws.ar.mean(axis=(0, 1)) - phi)
    error = np.sqrt((1 - first_fit.partial[-1:] ** 2) / posterior.rows.size)
    return np.where(gap > limits.MOVES_PHI, gap / error, 0.0)
