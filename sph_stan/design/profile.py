"""Rows in which one predictor varies and the others are held typical."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sph_stan.design.kept import Variables
from sph_stan.errors import InputError
from sph_stan.tables.columns import Column
from sph_stan.tables.dates import Days

GRID_POINTS, MOST_CURVES = 101, 8


@dataclass(frozen=True)
class Profile:
    """The design along one predictor, at its observed values and on a grid, for the line plot."""

    name: str
    values: np.ndarray  # (rows,) of the predictor; for a factor, the number of the level
    x: np.ndarray  # (rows, p) the design at those values, with the others held typical
    grid: np.ndarray  # (points,) rising values of the predictor
    grid_x: np.ndarray  # (curves * points, p), one curve after another
    levels: list[str] | None = None
    curves: list[str] = field(default_factory=list)  # their labels, if there are several
    curve_of: np.ndarray | None = None  # (rows,) from 0


def labels_of(values: Column) -> list[str]:
    """Write each value as a label for a plot."""
    if isinstance(values, Days):
        return [values.label(day) for day in values]
    return [f"{v:.10g}" if isinstance(v, float) else str(v) for v in values.tolist()]


class Choice(NamedTuple):
    """The rows whose values make a profile, as places among those that are shown."""

    typical: dict[str, int]  # by variable, the row at its median or of its commonest level
    levels: np.ndarray  # a row for each level of the predictor, if it is a factor
    values: np.ndarray  # as in `Profile`, and so is `grid`
    grid: np.ndarray
    curves: np.ndarray  # a row for each curve
    curve_of: np.ndarray


def _distinct(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each value, lowest first, and each row's place among those."""
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def _typical(key: np.ndarray, is_factor: bool) -> int:
    if is_factor:
        first, codes = _distinct(key)
        return int(first[np.bincount(codes).argmax()])
    return int(np.argsort(key)[(np.sum(~np.isnan(key)) - 1) // 2])


def _curves(key: np.ndarray, is_factor: bool, by: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return a row for each curve, and the nearest curve to each row.

    A numeric variable with many values gets curves at its 10%, 50% and 90% points.
    """
    rows, codes = _distinct(key)
    if rows.size <= MOST_CURVES:
        return rows, codes
    if is_factor:
        raise InputError(
            f"by={by!r} has {rows.size} levels, and {MOST_CURVES} curves are the most."
        )
    rows = np.argsort(key)[(np.array([0.1, 0.5, 0.9]) * np.sum(~np.isnan(key))).astype(int)]
    rows = rows[_distinct(key[rows])[0]]
    return rows, np.abs(key[:, None] - key[rows]).argmin(axis=1)


def choose(
    keys: dict[str, np.ndarray], factors: list[str], inliers: np.ndarray, name: str, by: str | None
) -> Choice:
    """Choose the profile along `name`, given numbers that sort as each variable's values do.

    The grid spans those of the rows that are `inliers`.
    """
    if name == by:
        raise InputError(
            f"by={by!r} must be another predictor than the one that the line is along."
        )
    typical = {other: _typical(key, other in factors) for other, key in keys.items()}
    curves = _curves(keys[by] if by else np.zeros(inliers.size), by in factors, by)
    if name in factors:
        levels, codes = _distinct(keys[name])
        return Choice(typical, levels, 1.0 * codes, np.arange(1.0 * levels.size), *curves)
    seen = keys[name][inliers]
    grid = np.linspace(np.nanmin(seen), np.nanmax(seen), GRID_POINTS)
    return Choice(typical, np.empty(0, dtype=int), keys[name], grid, *curves)


def profile(
    variables: Variables, rows: np.ndarray, inliers: np.ndarray, wanted: str | None, by: str | None
) -> Profile:
    """Return the profile along `wanted` for some `rows` of the design, with curves split `by`."""
    if not variables.names:
        raise InputError("The 'line' plot needs a predictor, and the fit has none.")
    by = None if by is None else variables.named(by)
    first = next((name for name in variables.names if name != by), by)
    name = variables.named(first if wanted is None else wanted)
    columns = {each: variables.columns[each][rows] for each in variables.names}
    keys = {each: 1.0 * np.asarray(getattr(own, "codes", own)) for each, own in columns.items()}
    chosen = choose(keys, [*filter(variables.is_factor, keys)], inliers, name, by)

    own, grid, is_factor = columns[name], chosen.grid, variables.is_factor(name)
    points = own[chosen.levels] if is_factor else grid.view(type(own))
    held = {other: columns[other][[row]] for other, row in chosen.typical.items() if other != name}
    sides = {by: columns[by][chosen.curves]} if by else {}
    curve, along = np.divmod(np.arange(chosen.curves.size * grid.size), grid.size)
    x = variables.at(rows, held | {k: v[chosen.curve_of] for k, v in sides.items()}).x
    on_grid = held | {name: points[along]} | {k: v[curve] for k, v in sides.items()}
    grid_x = variables.at(rows[0 * along], on_grid).x
    labels = [f"{by} = {text}" for side in sides.values() for text in labels_of(side)]
    levels = labels_of(points) if is_factor else None
    return Profile(name, chosen.values, x, grid, grid_x, levels, labels, chosen.curve_of)
