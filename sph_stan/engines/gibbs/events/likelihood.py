"""The log likelihood of a binomial or count response, as a function of the linear predictor."""

import math
from typing import NamedTuple

import numpy as np

from sph_stan.engines.gibbs.compiling.jit import kernel, row_kernel
from sph_stan.engines.gibbs.numerics import elementary
from sph_stan.engines.gibbs.numerics.linear_algebra import copy_into
from sph_stan.model.spec import Events

BINOMIAL, POISSON, NEGATIVE_BINOMIAL = range(3)
_CODES = {"binomial": BINOMIAL, "poisson": POISSON, "negative_binomial": NEGATIVE_BINOMIAL}


class Outcomes(NamedTuple):
    """The responses, as kernels take them."""

    family: int
    y: np.ndarray
    power: np.ndarray  # what multiplies each row's log likelihood, its trials among that
    log_y: np.ndarray  # or 0. A Poisson row is measured from its peak, or large counts would round
    values: np.ndarray  # the distinct counts of a negative binomial, and the total power of each
    totals: np.ndarray

    @classmethod
    def of(cls, events: Events, power: np.ndarray) -> "Outcomes":
        y, power = np.ascontiguousarray(events.y), power * events.kind.sizes
        values, places = np.unique(y if events.kind.has_dispersion else y[:0], return_inverse=True)
        totals = 1.0 * np.bincount(places, power[: places.size])
        log_y = np.log(np.where(y > 0, y, 1.0))
        return cls(_CODES[events.kind.name], y, power, log_y, values, totals)


class Point(NamedTuple):
    """A place in a block's space, with what the rows say there."""

    x: np.ndarray  # the block's effects, and then the coefficients
    eta: np.ndarray
    score: np.ndarray  # the log likelihood's slope in each eta
    fit: np.ndarray  # its one value, less `log_constant`


@kernel
def new_point(size: int, rows: int) -> Point:
    return Point(np.empty(size), np.empty(rows), np.empty(rows), np.empty(1))


@kernel
def copy_point(target: Point, source: Point) -> None:
    copy_into(target.x, source.x)
    copy_into(target.eta, source.eta)
    copy_into(target.score, source.score)
    target.fit[0] = source.fit[0]


@row_kernel
def evaluate(rows: Outcomes, log_dispersion: float, point: Point) -> float:
    """Set the point's scores and its fit from its linear predictor, and return the fit."""
    y, power, log_y, eta, score, total = rows.y, rows.power, rows.log_y, point.eta, point.score, 0.0
    if rows.family == POISSON:
        for i in range(y.size):
            gap = y[i] - elementary.exp(eta[i])
            total += power[i] * (y[i] * (eta[i] - log_y[i]) + gap)
            score[i] = power[i] * gap
    else:  # A negative binomial is a logistic model of y successes and 1 / dispersion failures.
        size, taken = math.exp(-log_dispersion), 1.0 * (rows.family == BINOMIAL)
        for i in range(y.size):
            odds, failures = eta[i] + log_dispersion, size - taken * y[i]
            small = elementary.exp(-abs(odds))
            against = failures if odds > 0 else y[i]
            total -= power[i] * (
                against * abs(odds) + (y[i] + failures) * elementary.log(1 + small)
            )
            pull = y[i] * small - failures if odds > 0 else y[i] - failures * small
            score[i] = power[i] * pull / (1 + small)
    point.fit[0] = total
    return total


@kernel
def log_constant(rows: Outcomes, log_dispersion: float) -> float:
    """Return the part of a negative binomial's log likelihood that only its dispersion changes."""
    size, total = math.exp(-log_dispersion), 0.0
    of_size = math.lgamma(size)
    for j in range(rows.values.size):
        total += rows.totals[j] * (math.lgamma(rows.values[j] + size) - of_size)
    return total


@row_kernel
def add_to_sums(rows: Outcomes, log_dispersion: float, point: Point, sums: np.ndarray) -> None:
    """Add each row's linear predictor, score and curvature to the three rows of `sums`."""
    size, taken = math.exp(-log_dispersion), 1.0 * (rows.family == BINOMIAL)
    for i in range(rows.y.size):
        if rows.family == POISSON:
            curvature = elementary.exp(point.eta[i])
        else:
            small = elementary.exp(-abs(point.eta[i] + log_dispersion))
            curvature = (size + (1 - taken) * rows.y[i]) * small / ((1 + small) * (1 + small))
        sums[0, i] += point.eta[i]
        sums[1, i] += point.score[i]
        sums[2, i] += rows.power[i] * curvature
