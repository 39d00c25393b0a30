"""The autoregressive step. The other steps see only the filtered data, as independent rows.

In short series a level's effect and its run of errors look alike, and so do a trending predictor
and errors near a unit root. So the partial autocorrelations are drawn with the finest factor's
effects integrated out, or else the smoothest parts of the line, and those are then drawn afresh.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.compiling.jit import for_python, kernel, row_kernel
from sph_stan.engines.gibbs.numerics.linear_algebra import (
    add_multiple,
    cross_products,
    dot,
    factorise,
    multiply,
    set_residual,
    solve_upper,
)
from sph_stan.engines.gibbs.state import Data, State
from sph_stan.engines.gibbs.steps.error_parameters import apply_weights
from sph_stan.engines.gibbs.steps.levels.covariance import eliminate
from sph_stan.engines.gibbs.steps.levels.effects import (
    draw_effects,
    state_of,
    subtract_effects,
    sums_by_level,
    take_off_effects,
)
from sph_stan.engines.gibbs.steps.levels.layout import COLUMNS_AT, COUNT, Levels
from sph_stan.numerics import autoregression, basis, stationary
from sph_stan.problem.dependence import Serial
from sph_stan.problem.standardise import Problem

_filter_table = kernel(stationary.filter_table)
_coefficients = kernel(autoregression.coefficients)
_WINDOW = 24.0  # in posterior sds. That of an arcsine is about one over the root of the rows
_SHORTEST_RUN = 12
_MOST_TRENDS, _SMOOTH = 3, 0.5  # the second is a Durbin-Watson statistic


class Unfiltered(NamedTuple):
    """The data of all n rows, and how the m modelled ones draw on them."""

    z: np.ndarray  # (k, n)
    y: np.ndarray  # (n,), with any effects still in it
    columns: np.ndarray  # of the levels
    rows: np.ndarray  # (m,)
    pattern: np.ndarray  # (m,) each one's row of the filter's table
    earlier: np.ndarray  # (order, m)
    # (r, 2) the bounds of the runs of modelled rows whose past lies just before them in memory.
    runs: np.ndarray
    others: np.ndarray  # the modelled rows that are in no such run
    counts: np.ndarray  # of the modelled rows of each pattern
    prior_power: float  # of the cosine, in the prior of an arcsine
    axes: np.ndarray  # of phi's posterior, roughly: each row is one sd long. Order 1 needs none
    finest: int  # the factor with the most levels
    trends: np.ndarray  # (d, k) the directions of the coefficients that are integrated out
    trend_columns: np.ndarray  # (d, n)


@row_kernel
def _difference(now: np.ndarray, factor: float, before: np.ndarray, result: np.ndarray) -> None:
    for i in range(result.size):
        result[i] = now[i] - factor * before[i]


@kernel
def _filter(raw: Unfiltered, table: np.ndarray, values: np.ndarray, result: np.ndarray) -> None:
    """Fill `result` with the modelled rows' innovations of `values`, under the filter's `table`."""
    order = len(raw.earlier)
    for run in range(len(raw.runs)):
        first, part = raw.rows[raw.runs[run, 0]], result[raw.runs[run, 0] : raw.runs[run, 1]]
        _difference(values[first:], table[order, 1], values[first - 1 :], part)
        for lag in range(2, order + 1):
            add_multiple(part, -table[order, lag], values[first - lag :])
    for i in raw.others:
        own, innovation = raw.pattern[i], values[raw.rows[i]]
        for lag in range(order):
            innovation -= table[own, lag + 1] * values[raw.earlier[lag, i]]
        result[i] = table[own, 0] * innovation


@row_kernel
def _log_likelihood(weight: np.ndarray, state: State) -> float:
    """Return the normal log likelihood of the filtered errors that stand in `state.residual`.

    They are weighted in place, and left there.
    """
    total, residual = 0.0, state.residual
    for i in range(weight.size):
        residual[i] *= weight[i]
    add_multiple(residual[: state.shift.size], -1.0, state.shift)
    for i in range(weight.size):
        total -= state.precision[i] * residual[i] * residual[i]
    return total / 2


@kernel
def _trend_factor(
    raw: Unfiltered, table: np.ndarray, weight: np.ndarray, state: State, prior: np.ndarray
) -> np.ndarray:
    """Factorise the trends' regression on the residuals, as `draw_coefficients` does."""
    d = len(raw.trends)
    columns, scaled = np.empty((d, weight.size)), np.empty(prior.size)
    for t in range(d):
        _filter(raw, table, raw.trend_columns[t], state.y)
        multiply(state.y, weight, columns[t])
    products = cross_products(columns, state.residual, state.precision)
    for t in range(d):
        multiply(raw.trends[t], prior, scaled)
        products[d, t] -= dot(scaled, state.coef)
        for s in range(t + 1):
            products[t, s] += dot(scaled, raw.trends[s])
    factorise(products, d)
    return products


@kernel
def _along_axis(start: np.ndarray, axis: np.ndarray, distance: float, partial: np.ndarray) -> bool:
    """Move phi from the partials `start`, and return whether it is still stationary."""
    phi = _coefficients(start)
    add_multiple(phi, distance, axis)
    for lag in range(phi.size - 1, -1, -1):
        partial[lag] = last = phi[lag]
        if abs(last) >= 1:
            return False
        before = phi.copy()
        for j in range(lag):
            phi[j] = (before[j] + last * before[lag - 1 - j]) / (1 - last * last)
    return True


@kernel
def _log_prior_of_phi(partial: np.ndarray, power: float) -> float:
    """Return the log prior of phi: that of the arcsines, with the Durbin-Levinson Jacobian."""
    total = 0.0
    for lag in range(partial.size):
        total += ((power - 1) / 2 - (lag + 1) // 2) * math.log1p(-partial[lag])
        total += ((power - 1) / 2 - lag // 2) * math.log1p(partial[lag])
    return total


@kernel
def update_autoregression(
    rng: Generator,
    raw: Unfiltered,
    data: Data,
    state: State,
    partial: np.ndarray,
    levels: Levels | None,
    prior: np.ndarray | None,
) -> None:
    """Draw each partial autocorrelation, and then filter the data afresh.

    The draw is a slice on its arcsine, by shrinking a window. A season ties the partials together
    along a curved ridge, so slices along the straight axes of phi follow.
    `prior` has the precisions of the coefficients' normal prior, which the trends need.
    """
    finest, longest = raw.finest, raw.counts.size - partial.size
    errors, none = np.empty(raw.y.size), state.z[:0]
    set_residual(raw.z, raw.y, state.coef, errors)
    if levels is not None:
        for factor in range(len(levels.layout)):
            own = raw.columns[levels.layout[factor, COLUMNS_AT] :]
            subtract_effects(levels.codes[factor], own, state_of(levels, factor)[0], errors)
        effects, priors, precision = state_of(levels, finest)
        (d, count), at = effects.shape, levels.layout[finest, COLUMNS_AT]
        columns, work = np.empty((d, errors.size)), np.empty((d, d + 1, count))
    trends, factor_of_trends = len(raw.trends), np.empty((0, 0))
    table, order = np.empty((0, 0)), partial.size
    for j in range(order + len(raw.axes)):
        start, level = partial.copy(), 0.0
        here, window, edge = 0.0, _WINDOW, math.inf
        if j < order:
            here, window, edge = math.asin(partial[j]), window / math.sqrt(errors.size), math.pi / 2
        place, low = here, here - window * rng.random()
        low, high = max(low, -edge), min(low + window, edge)
        for attempt in range(200):
            table = _filter_table(partial, longest)
            _filter(raw, table, errors, state.residual)
            height = _log_likelihood(data.root_weight, state)
            if j < order:
                height += raw.prior_power * math.log(math.cos(place))
            else:
                height += _log_prior_of_phi(partial, raw.prior_power)
            for pattern in range(len(table)):
                height += raw.counts[pattern] * math.log(table[pattern, 0])
            if levels is not None:
                for t in range(d):
                    _filter(raw, table, raw.columns[at + t], state.y)
                    multiply(state.y, data.root_weight, columns[t])
                sums = sums_by_level(levels.codes[finest], columns, none, state, count)
                height += eliminate(sums, 1.0, precision, priors, effects, work)
            if prior is not None:  # noqa: SIM102 (numba prunes this test only if it stands alone)
                if trends:
                    factor_of_trends = _trend_factor(raw, table, data.root_weight, state, prior)
                    for t in range(trends):
                        height += factor_of_trends[trends, t] ** 2 / 2
                        height -= math.log(factor_of_trends[t, t])
            if attempt == 0:
                level = height - rng.standard_exponential()
            elif height >= level:
                break
            else:
                low, high = (place, high) if place < here else (low, place)
            place = low + (high - low) * rng.random()
            if j < order:
                partial[j] = math.sin(place)
            while j >= order and not _along_axis(start, raw.axes[j - order], place, partial):
                low, high = (place, high) if place < here else (low, place)
                place = low + (high - low) * rng.random()
    if levels is not None:
        step = draw_effects(rng, work)
        for t in range(d):
            add_multiple(effects[t], 1.0, step[t])
    if prior is not None:  # noqa: SIM102
        if trends:
            move = factor_of_trends[trends, :trends]
            for t in range(trends):
                move[t] += rng.standard_normal()
            solve_upper(factor_of_trends, move)
            for t in range(trends):
                add_multiple(state.coef, move[t], raw.trends[t])

    for j in range(len(raw.z)):
        _filter(raw, table, raw.z[j], data.z[j])
    if levels is not None:
        for j in range(len(raw.z)):
            multiply(data.z[j], data.root_weight, state.z[j])
        _filter(raw, table, raw.y, levels.y)
        for j in range(len(raw.columns)):
            _filter(raw, table, raw.columns[j], levels.columns[j])
        take_off_effects(levels, data, state)
    if levels is None:
        _filter(raw, table, raw.y, data.y)
        apply_weights(data, state)


_update = for_python(update_autoregression)


def find_trends(problem: Problem) -> np.ndarray:
    """Return (d, k): the directions in which the line changes most slowly over time.

    There are none if only its level does, which mixes well enough as it is.
    """
    serial = problem.dependence
    assert isinstance(serial, Serial)
    z, rows = problem.z, np.flatnonzero(serial.links.pattern)
    to_white = basis.whitening(z)
    changes = (z[rows] - z[serial.links.earlier[0, rows]]) @ to_white
    roughness, axes = np.linalg.eigh(changes.T @ changes)
    count = min(int(np.sum(roughness < _SMOOTH)), _MOST_TRENDS)
    return np.ascontiguousarray((to_white @ axes[:, : count * (count > problem.intercept)]).T)


def _runs(rows: np.ndarray, has_past: np.ndarray, earlier: np.ndarray) -> list[np.ndarray]:
    """Return `Unfiltered.runs`, over which the filter works in vector registers, and the rest."""
    plain = has_past & (earlier == rows - np.arange(1, len(earlier) + 1)[:, None]).all(axis=0)
    plain[1:] &= np.diff(rows) == 1
    runs = np.flatnonzero(np.diff(plain, prepend=False, append=False)).reshape(-1, 2)
    lengths = runs[:, 1] - runs[:, 0]
    plain[plain] = (lengths >= _SHORTEST_RUN).repeat(lengths)
    return [runs[lengths >= _SHORTEST_RUN], np.flatnonzero(~plain)]


def _axes(partial: np.ndarray, rows: int) -> np.ndarray:
    """Return a root of phi's asymptotic covariance, but for the axis of the last partial.

    The filters of a series' first rows are a root of the inverse of the lags' covariance.
    """
    table, axes = stationary.filter_table(partial, 1), np.eye(partial.size)[:-1]
    for depth, axis in enumerate(axes):
        axis[:depth] = -table[depth, depth:0:-1]
        axis *= table[depth, 0] / np.sqrt(rows)
    return np.ascontiguousarray(axes)


def unfiltered(problem: Problem, partial: np.ndarray, levels: Levels | None) -> Unfiltered:
    """Return the problem's unfiltered data for the step, and filter a chain's `levels` in place."""
    serial = problem.dependence
    assert isinstance(serial, Serial)
    links, rows = serial.links, problem.rows
    y, columns = (levels.y, levels.columns) if levels else (problem.y, np.empty((0, 0)))
    runs, others = _runs(rows, serial.has_past[rows], links.earlier[:, rows])
    rows, pattern, earlier = (
        np.ascontiguousarray(each, dtype=np.uint32)
        for each in (rows, links.pattern[rows], links.earlier[:, rows])
    )
    raw = Unfiltered(
        np.ascontiguousarray(problem.z.T),
        y.copy(),
        columns.copy(),
        rows,
        pattern,
        earlier,
        runs,
        others,
        1.0 * np.bincount(pattern, minlength=partial.size + links.longest),
        1 + 2 * serial.prior_power,
        _axes(partial, rows.size),
        int(levels.layout[:, COUNT].argmax()) if levels else 0,
        np.empty((0, 0)),
        np.empty((0, 0)),
    )
    for values in (levels.y, levels.columns) if levels else ():
        values[:] = stationary.innovations(links, partial, values.T).T
    return raw


class Autoregression(Step):
    """The update as a step of its own, for a sweep whose kernel does not run it."""

    name = "autoregression"

    def __init__(self, problem: Problem, partial: np.ndarray, levels: Levels | None) -> None:
        self.raw, self.levels = unfiltered(problem, partial, levels), levels

    def run(self, chain: Chain) -> None:
        partial = chain.state.scalars[chain.partial]
        _update(chain.rng, self.raw, chain.data, chain.state, partial, self.levels, None)
        self.tally(chain)
