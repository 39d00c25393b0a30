"""Autoregression within series. The other steps see only the filtered data, as independent rows.

In short series a level's effect and its run of errors look alike, so the partial autocorrelations
are drawn with the finest factor's effects integrated out, and those are then drawn afresh.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.compiling.jit import entry_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, multiply, set_residual
from sph_stan.engines.gibbs.state import Data, State
from sph_stan.engines.gibbs.steps.error_parameters import take_off_shift
from sph_stan.engines.gibbs.steps.levels.covariance import eliminate
from sph_stan.engines.gibbs.steps.levels.effects import (
    draw_effects,
    state_of,
    subtract_effects,
    sums_by_level,
    take_off_effects,
)
from sph_stan.engines.gibbs.steps.levels.layout import COLUMNS_AT, COUNT, Levels
from sph_stan.numerics import short_series
from sph_stan.numerics.short_series import Links, ShortSeries

_filter_table = kernel(short_series.filter_table)
_WINDOW = 24.0  # over the root of the rows


class _Unfiltered(NamedTuple):
    z: np.ndarray
    y: np.ndarray  # with any effects still in it
    columns: np.ndarray  # of the levels
    counts: np.ndarray  # of the rows of each pattern


@kernel
def _filter(links: Links, table: np.ndarray, values: np.ndarray, result: np.ndarray) -> None:
    pattern, earlier = links.pattern, links.earlier[0]
    for i in range(result.size):
        own = pattern[i]
        result[i] = table[own, 0] * (values[i] - table[own, 1] * values[earlier[i]])
    for lag in range(1, len(links.earlier)):
        earlier = links.earlier[lag]
        for i in range(result.size):
            result[i] -= table[pattern[i], 0] * table[pattern[i], lag + 1] * values[earlier[i]]


@row_kernel
def _log_likelihood(weight: np.ndarray, state: State) -> float:
    """Weight the filtered errors that stand in `state.residual`, and leave them there."""
    total, residual = 0.0, state.residual
    for i in range(weight.size):
        residual[i] *= weight[i]
    add_multiple(residual[: state.shift.size], -1.0, state.shift)
    for i in range(weight.size):
        total -= state.precision[i] * residual[i] * residual[i]
    return total / 2


@entry_kernel
def _update(
    rng: Generator,
    links: Links,
    raw: _Unfiltered,
    data: Data,
    state: State,
    partial: np.ndarray,
    levels: Levels | None,
    finest: int,
) -> None:
    """A slice on each partial autocorrelation, by shrinking a window."""
    errors, none = np.empty(raw.y.size), state.z[:0]
    set_residual(raw.z, raw.y, state.coef, errors)
    if levels is not None:
        for factor in range(len(levels.layout)):
            own = raw.columns[levels.layout[factor, COLUMNS_AT] :]
            subtract_effects(levels.codes[factor], own, state_of(levels, factor)[0], errors)
        effects, priors, precision = state_of(levels, finest)
        (d, count), at = effects.shape, levels.layout[finest, COLUMNS_AT]
        columns, work = np.empty((d, errors.size)), np.empty((d, d + 1, count))
    table, window = np.empty((0, 0)), _WINDOW / math.sqrt(errors.size)
    for j in range(partial.size):
        here, level = partial[j], 0.0
        low = here - window * rng.random()
        low, high = max(low, -1.0), min(low + window, 1.0)
        for attempt in range(200):
            table = _filter_table(partial, links.longest)
            _filter(links, table, errors, state.residual)
            height = _log_likelihood(data.root_weight, state)
            for pattern in range(len(table)):
                height += raw.counts[pattern] * math.log(table[pattern, 0])
            if levels is not None:
                for t in range(d):
                    _filter(links, table, raw.columns[at + t], state.y)
                    multiply(state.y, data.root_weight, columns[t])
                sums = sums_by_level(levels.codes[finest], columns, none, state, count)
                height += eliminate(sums, 1.0, precision, priors, effects, work)
            if attempt == 0:
                level = height - rng.standard_exponential()
            elif height >= level:
                break
            else:
                low, high = (partial[j], high) if partial[j] < here else (low, partial[j])
            partial[j] = low + (high - low) * rng.random()
    if levels is not None:
        step = draw_effects(rng, work)
        for t in range(d):
            add_multiple(effects[t], 1.0, step[t])

    for j in range(len(raw.z)):
        _filter(links, table, raw.z[j], data.z[j])
        multiply(data.z[j], data.root_weight, state.z[j])
    if levels is not None:
        _filter(links, table, raw.y, levels.y)
        for j in range(len(raw.columns)):
            _filter(links, table, raw.columns[j], levels.columns[j])
        take_off_effects(levels, data, state)
    if levels is None:
        _filter(links, table, raw.y, data.y)
        multiply(data.y, data.root_weight, state.y)
        set_residual(state.z, state.y, state.coef, state.residual)
        take_off_shift(state)


class PanelAutoregression(Step):
    name = "autoregression"

    def __init__(self, panel: ShortSeries, chain: Chain, levels: Levels | None) -> None:
        """It filters the chain's data, and the `levels`, in place."""
        links, data, self.levels = panel.links, chain.data, levels
        unsigned = links.pattern.astype(np.uint32), links.earlier.astype(np.uint32)
        self.links = Links(*unsigned, links.longest)
        counts = 1.0 * np.bincount(links.pattern, minlength=panel.partial.size + links.longest)
        y, columns = (levels.y, levels.columns) if levels else (data.y, np.empty((0, 0)))
        self.raw = _Unfiltered(data.z.copy(), y.copy(), columns.copy(), counts)
        self.finest = int(levels.layout[:, COUNT].argmax()) if levels else 0
        for values in (data.z, data.y, *((levels.y, levels.columns) if levels else ())):
            values[:] = values @ panel.filter.T

    def run(self, chain: Chain) -> None:
        partial = chain.state.scalars[chain.serial]
        _update(
            chain.rng,
            self.links,
            self.raw,
            chain.data,
            chain.state,
            partial,
            self.levels,
            self.finest,
        )
        self.tally(chain)
