"""A robust, penalised first fit of the smooths, after which rows are screened as about a line."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sph_stan import limits
from sph_stan.design.categories import categories, two_valued
from sph_stan.design.design import Design
from sph_stan.design.smooths import in_smooths
from sph_stan.initial.groups import first_groups
from sph_stan.initial.line import FirstFit
from sph_stan.numerics.columns import row_forms
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.problem.grid import grid_step
from sph_stan.problem.leverage import far_rows, within_levels
from sph_stan.problem.scale import SMALLEST_SCALE, residual_scale
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Problem, standardise

_CONVEX_ROUNDS, _MOST_ROUNDS, _SETTLED = 6, 40, 0.005  # the last is in scales
_CORNER = 1.5  # scales
_ROUGH, _TRACE = 100.0, 1e-9  # the sd from which the bends start, in spreads of the response
_STRAIGHTEST = 0.1  # the least sd of the bends, in standard errors of a mean


@dataclass(frozen=True)
class FirstBends:
    """The bends of a first fit, in the user's units."""

    coef: np.ndarray  # by bend
    sds: np.ndarray  # by smooth
    # By row, their sum, and what then leaves a residual as large as if they had been known.
    offset: np.ndarray


def _variances(z: np.ndarray, inverse: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return each residual's variance over its error's; see `line.refine`."""
    return np.maximum(1 + np.abs(row_forms(z, inverse)) * (1 - 2 * weight), 1e-4)


def _penalised(
    z: np.ndarray, y: np.ndarray, block: np.ndarray, near: np.ndarray, least: float, robust: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the coefficients, the sd of each block of them, and how each residual falls short.

    `block` is -1 for a column that is not penalised. The sds follow MacKay's update, from a start
    so rough that a peak is fitted before it could be taken for outliers.
    """
    bends, own = block >= 0, block[block >= 0]
    weight = (near + _TRACE) / (1 + robust * (y / 5) ** 2)
    sds, sigma, before = np.full(own.max() + 1, _ROUGH), 1.0, np.zeros(y.size)
    for number in range(_MOST_ROUNDS):
        ridge = np.where(bends, (sigma / sds[block]) ** 2, _TRACE)
        inverse = solve(weighted_gram(z, weight) + np.diag(ridge), np.eye(block.size))
        coef = inverse @ ((weight * y) @ z)
        line = z @ coef
        size = np.abs(y - line) / np.sqrt(_variances(z, inverse, weight))
        seen = size[near][:: near.sum() // 20_000 + 1]
        sigma = max(residual_scale(seen) if robust else float(np.sqrt(np.mean(seen**2))), least)
        change, before = np.average(np.abs(line - before), weights=weight), line
        if number > _CONVEX_ROUNDS and change < _SETTLED * sigma:
            break
        used = np.bincount(own, (1 - inverse.diagonal() * ridge)[bends])
        sds = np.sqrt(np.bincount(own, coef[bends] ** 2) / np.maximum(used, 1e-9))
        sds = np.maximum(sds, _STRAIGHTEST * sigma / np.sqrt(y.size))
        if robust:
            weight = (near + _TRACE) * _CORNER / np.maximum(size / sigma, _CORNER)
            if number >= _CONVEX_ROUNDS:
                weight *= limits.OUTLYING / np.maximum(size / sigma, limits.OUTLYING)
    plain = z[:, ~bends]
    of_line = solve(
        weighted_gram(plain, weight) + _TRACE * np.eye(plain.shape[1]), np.eye(plain.shape[1])
    )
    ratio = _variances(plain, of_line, weight) / _variances(z, inverse, weight)
    return coef, sds, (y - line) * (1 - np.sqrt(ratio))


def _far_in_other_variables(design: Design) -> np.ndarray:
    """Mark the rows that are far out in a variable that has no smooth to follow them."""
    smoothed = np.isin(design.measured_names, [smooth.variable for smooth in design.smooths])
    others = design.measured[:, ~smoothed & ~two_valued(design.measured)]
    return far_rows(within_levels(others, categories(design)), not design.held)[0]


def first_bends(
    design: Design,
    narrow: Design,
    valid: np.ndarray,
    robust: bool,
    fit_line: Callable[[Problem], FirstFit],
) -> FirstBends:
    """Fit the smooths to the `valid` rows. `narrow` is the design as the first fit sees it."""
    bends, first = narrow.bends, int(narrow.intercept)
    every_row = narrow.x[:, bends]
    if not valid.all():
        design, narrow = design.subset(valid), narrow.subset(valid)
    far = _far_in_other_variables(narrow) if robust else np.zeros(narrow.y.size, dtype=bool)
    problem, units = standardise(narrow, near=~far)
    step = grid_step(design.y) / units.y_spread
    # A study's own effect would leave it no residual.
    grouped = replace(design, groupings=()) if design.known_se else design
    problem = problem.within(first_groups(grouped, problem, far, lambda: step, fit_line))

    block = np.full(problem.z.shape[1], -1)
    for number, smooth in enumerate(narrow.smooths):
        block[first + smooth.bend_places(narrow.columns)] = number
    y, used = problem.y, np.ones(block.size, dtype=bool)
    if is_wide(y.size, int(np.sum(block < 0))):
        used[first:] = in_smooths(narrow.columns, narrow.smooths)
        y = y - problem.z[:, ~used] @ fit_line(problem).coef[~used]
    root, unit = (
        problem.root_weight,
        np.append(np.ones(first), np.where(bends, units.x_spread, 1.0)),
    )
    z, least = problem.z[:, used] * unit[used] * root[:, None], max(step / 2, SMALLEST_SCALE)
    coef, sds, shift = _penalised(z, y * root, block[used], ~far, least, robust)

    coef = coef[block[used] >= 0] * units.y_spread
    offset = every_row @ coef
    offset[valid] += shift / root * units.y_spread
    return FirstBends(coef, sds * units.y_spread, offset)
