"""The contaminated log likelihood of very many rows, at many points near the mode.

Rows are sorted by their residuals at the mode, so that at any such point those of a block still lie
in a short interval. There the log density is a polynomial to nine decimals, and its sum over the
block needs only the sums of the residuals' powers: no row takes an exp, a log or a root. Each
polynomial checks itself by its last Chebyshev coefficients. Where it fails, as in the tails or at
a sharp corner, the block is summed row by row.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sph_stan.engines.gibbs import elementary
from sph_stan.engines.gibbs.families.contaminated import (
    Heights,
    densities,
    heights,
    log_mixture,
    ordinary_density,
    wild_rarity,
)
from sph_stan.engines.gibbs.gaussian import add_multiple
from sph_stan.engines.gibbs.jit import entry_kernel, row_kernel
from sph_stan.engines.gibbs.row_blocks import BLOCK, block_residuals
from sph_stan.model.spec import FAR, ORDINARY, Model
from sph_stan.start.pilot import whiten

_POWERS = 10
_TOLERANCE = 1e-8  # of the last two coefficients. A whole block's error is less than this
_TINY = 1e-250  # a sum of powers between this and its inverse has kept its digits

# The ends are nodes, so that no corner can hide beyond them.
_NODES = chebyshev.chebpts2(_POWERS + 1)
# Rows that turn values at the nodes into each power's coefficient, and then into the two checks.
_FROM_NODES = np.vstack(
    [
        np.linalg.inv(np.vander(_NODES, increasing=True)),
        np.linalg.inv(chebyshev.chebvander(_NODES, _POWERS))[-2:],
    ]
)


class _Laws(NamedTuple):
    """The `Heights` of every point."""

    corner: np.ndarray
    slope: np.ndarray
    peak: np.ndarray
    per_width: float


class SortedRows(NamedTuple):
    """By kind, and then by residual. A fit's chains share them."""

    z: np.ndarray  # (k, m)
    y: np.ndarray
    kinds: np.ndarray
    residual: np.ndarray  # at the mode
    width: float  # of the wild part


def sorted_rows(model: Model) -> SortedRows:
    problem, start, wild = model.problem, model.start, model.noise.wild
    assert wild is not None
    z, y = whiten(problem, problem.z, start.partial), whiten(problem, problem.y, start.partial)
    residual = y - z @ start.coef
    order = np.lexsort([residual, wild.kinds])
    kinds = wild.kinds[order].astype(np.int64)
    return SortedRows(np.take(z.T, order, axis=1), y[order], kinds, residual[order], wild.width)


@row_kernel
def _power_sums(residuals: np.ndarray, centre: float) -> np.ndarray:
    """(power, point) of the residuals' distances from the centre."""
    sums = np.empty((_POWERS + 1, len(residuals)))
    for point in range(len(residuals)):
        residual = residuals[point]
        s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = s10 = 0.0
        for i in range(residual.size):
            x = residual[i] - centre
            x2 = x * x
            x3, x4 = x2 * x, x2 * x2
            x5 = x4 * x
            s1, s2, s3, s4, s5 = s1 + x, s2 + x2, s3 + x3, s4 + x4, s5 + x5
            s6, s7, s8 = s6 + x3 * x3, s7 + x4 * x3, s8 + x4 * x4
            s9, s10 = s9 + x5 * x4, s10 + x5 * x5
        found = (float(residual.size), s1, s2, s3, s4, s5, s6, s7, s8, s9, s10)
        for power in range(_POWERS + 1):
            sums[power, point] = found[power]
    return sums


@row_kernel
def _at_nodes(laws: _Laws, share: np.ndarray, centre: float, reach: np.ndarray) -> np.ndarray:
    """(node, point) of the log density."""
    values, rarity = np.empty((_NODES.size, reach.size)), np.empty(reach.size)
    corner, slope, peak, per_width = laws
    for node in range(_NODES.size):
        own, place = values[node], _NODES[node]
        for i in range(reach.size):
            law = Heights(corner[i], slope[i], peak[i], per_width)
            own[i] = ordinary_density(law, centre + reach[i] * place)
        for i in range(reach.size):
            rarity[i] = wild_rarity(Heights(0.0, 0.0, 0.0, per_width), centre + reach[i] * place)
        for i in range(reach.size):
            own[i] = elementary.log((1 - share[i]) * own[i] + share[i] / rarity[i])
    return values


@row_kernel
def _by_polynomial(
    laws: _Laws, share: np.ndarray, centre: float, residuals: np.ndarray, totals: np.ndarray
) -> None:
    """The block's log likelihood at each point, or NaN where it would not be accurate."""
    sums, points = _power_sums(residuals, centre), len(residuals)
    reach, unit, error = np.empty(points), np.empty(points), np.zeros(points)
    for i in range(points):  # no residual is farther from the centre than this
        reach[i] = elementary.exp(elementary.log(sums[_POWERS, i]) / _POWERS)
        totals[i], unit[i] = 0.0, 1.0
    values, coefficient = _at_nodes(laws, share, centre, reach), np.empty(points)
    for row in range(len(_FROM_NODES)):
        coefficient[:] = 0.0
        for node in range(_NODES.size):
            add_multiple(coefficient, _FROM_NODES[row, node], values[node])
        if row <= _POWERS:
            for i in range(points):
                totals[i] += coefficient[i] * sums[row, i] * unit[i]
                unit[i] /= reach[i]
        else:
            for i in range(points):
                error[i] += abs(coefficient[i])
    for i in range(points):
        if not (error[i] < _TOLERANCE and _TINY < sums[_POWERS, i] < 1 / _TINY):
            totals[i] = math.nan


@entry_kernel
def log_likelihoods(rows: SortedRows, coef: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At each row of the `signed` coefficients, and of alpha, sigma and the two shares."""
    points = len(coef)
    laws = _Laws(np.empty(points), np.empty(points), np.empty(points), 1 / rows.width)
    shares, totals, of_block = np.zeros((3, points)), np.zeros(points), np.empty(points)
    for i in range(points):
        law = heights(rows.width, values[i, 0], values[i, 1])
        laws.corner[i], laws.slope[i], laws.peak[i] = law.corner, law.slope, law.peak
        shares[ORDINARY, i], shares[FAR, i] = values[i, 2], values[i, 3]
    for first in range(0, rows.y.size, BLOCK):
        residuals = block_residuals(rows.z, rows.y, coef, first)
        count, kinds = residuals.shape[1], rows.kinds[first:]
        centre = (rows.residual[first] + rows.residual[first + count - 1]) / 2
        of_block[:] = math.nan
        if kinds[0] == kinds[count - 1]:
            # A block that fails at the first point is not worth trying at the others.
            for tried in (1, points):
                _by_polynomial(laws, shares[kinds[0]], centre, residuals[:tried], of_block)
                if math.isnan(of_block[0]):
                    break
        ordinary, rarity = np.empty(count), np.empty(count)
        for i in range(points):
            if math.isnan(of_block[i]):
                law = Heights(laws.corner[i], laws.slope[i], laws.peak[i], laws.per_width)
                densities(law, residuals[i], ordinary, rarity)
                of_block[i] = log_mixture(values[i, 2], values[i, 3], kinds, ordinary, rarity)
            totals[i] += of_block[i]
    return totals
