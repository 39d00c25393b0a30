"""Hold one set of outputs to another, cell by cell."""

from dataclasses import dataclass, replace

import numpy as np

from tests.sampling import LIMIT
from tests.twins.excuses import excuse_for
from tests.twins.outputs import Z

# A share of the variance is known so well that a fraction of its sd would not matter.
_LEAST_SD = {"r2": 0.1}
_MOST_EFFECTIVE = 4000  # draws. Predictions thin a longer run, and a sandwich has its own error


@dataclass(frozen=True)
class Tolerance:
    shift: float  # of the mean, and of the interval's middle, in the other's sds
    ratio: float  # of the intervals' widths, either way


# Two estimators that are each efficient on normal data differ by a small part of an sd.
TWIN = Tolerance(0.6, 1.33)
# One model, by its posterior and by its maximum. They differ by terms of order 1 / n.
TRUSTED = Tolerance(0.35, 1.2)
# rq passes through some rows, where a posterior smooths over them, and its sd is a bootstrap's.
TRUSTED_QUANTILE = Tolerance(1.25, 1.5)


def monte_carlo(*fits):
    """Return the tolerance for two runs on one posterior.

    An end of a 95% interval has a Monte Carlo error of 2.67 sds over the root of the draws.
    """
    tables = [table for fit in fits for table in (fit.summary(), fit._analysis.other_parameters())]
    least = min(table[["ess_bulk", "ess_tail"]].min(axis=None) for table in tables if len(table))
    error = 2.67 * np.sqrt(2 / min(least, _MOST_EFFECTIVE))
    return Tolerance(LIMIT * error / np.sqrt(2), np.exp(LIMIT * error * np.sqrt(2) / (2 * Z)))


def _fault(column, ours, theirs, tolerance, may_be_wider):
    for found in (ours, theirs):
        if isinstance(found, Exception):
            return repr(found)
    shared = ours.index.intersection(theirs.index)
    ours, theirs = ours.loc[shared], theirs.loc[shared]
    if not shared.size or not np.isfinite(ours.to_numpy()).all():
        return "it has no finite value"
    our_sd, their_sd = ((t["upper"] - t["lower"]) / (2 * Z) for t in (ours, theirs))
    sd = (our_sd if may_be_wider else their_sd.fillna(our_sd)).clip(_LEAST_SD.get(column, 1e-12))
    middles = (ours[["lower", "upper"]] - theirs[["lower", "upper"]]).mean(axis=1) * (
        not may_be_wider
    )
    shifts = np.fmax((ours["mean"] - theirs["mean"]).abs(), middles.abs()) / sd
    if not shifts.max() <= tolerance.shift:
        return f"{shifts.idxmax()} is {shifts.max():.2f} sds off, over {tolerance.shift:.2f}"
    ratios = (our_sd / their_sd).fillna(1.0).clip(upper=1.0 if may_be_wider else np.inf)
    worst = np.maximum(ratios, 1 / ratios).idxmax()
    if not 1 / tolerance.ratio <= ratios[worst] <= tolerance.ratio:
        return f"{worst} is {ratios[worst]:.2f} times as wide, beyond {tolerance.ratio:.2f}"
    return None


def differences(row, way, ours, theirs, tolerance):
    """Yield a line for each column that differs and is not excused."""
    for column in ours:
        excuse = excuse_for(row, way, column)
        if excuse and not (excuse.only_wider or excuse.tolerance):
            continue
        own = replace(tolerance, **excuse.tolerance) if excuse else tolerance
        may_be_wider = bool(excuse and excuse.only_wider)
        if column not in theirs:
            yield f"{way}, {column}: there is nothing to hold it to, and no excuse"
        elif fault := _fault(column, ours[column], theirs[column], own, may_be_wider):
            yield f"{way}, {column}: {fault}"
