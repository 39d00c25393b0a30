"""Rows in which one predictor varies and the others are held typical."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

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


def _curves(variables: Variables, by: str, rows: np.ndarray) -> tuple[Column, np.ndarray]:
    """Return the value of `by` for each curve, and the nearest curve to each row.

    A numeric variable with many values gets curves at its 10%, 50% and 90% points.
    """
    values, own = variables.distinct(by, rows), variables.columns[by][rows]
    if len(values) > MOST_CURVES and variables.is_factor(by):
        raise InputError(
            f"by={by!r} has {len(values)} levels, and {MOST_CURVES} curves are the most."
        )
    if len(values) > MOST_CURVES:
        ranked = np.argsort(np.asarray(own))[: np.sum(~np.isnan(own))]
        values = variables.distinct(
            by, rows[ranked[(np.array([0.1, 0.5, 0.9]) * ranked.size).astype(int)]]
        )
    if isinstance(own, pd.Categorical):
        return values, pd.Index(values).get_indexer(own).clip(0)
    return values, np.abs(np.asarray(own)[:, None] - np.asarray(values)).argmin(axis=1)


def profile(
    variables: Variables, rows: np.ndarray, inliers: np.ndarray, wanted: str | None, by: str | None
) -> Profile:
    """Return the profile along `wanted` for some `rows` of the design, with curves split `by`.

    The grid spans those of the rows that are `inliers`.
    """
    if not variables.names:
        raise InputError("The 'line' plot needs a predictor, and the fit has none.")
    by = None if by is None else variables.named(by)
    first = next((name for name in variables.names if name != by), by)
    name, levels = variables.named(first if wanted is None else wanted), None
    if name == by:
        raise InputError(
            f"by={by!r} must be another predictor than the one that the line is along."
        )
    own = variables.columns[name][rows]
    held = {other: variables.typical(other, rows) for other in variables.names if other != name}
    if variables.is_factor(name):
        points = variables.distinct(name, rows)
        levels, grid = labels_of(points), np.arange(len(points), dtype=float)
        values = 1.0 * pd.Index(np.asarray(points)).get_indexer(np.asarray(own))
    else:
        values = np.asarray(own)
        grid = np.linspace(np.nanmin(values[inliers]), np.nanmax(values[inliers]), GRID_POINTS)
        points = grid.view(type(own))
    sides, curve_of = _curves(variables, by, rows) if by else (np.zeros(1), 0 * rows)
    along, curve = (
        np.tile(np.arange(grid.size), len(sides)),
        np.arange(len(sides)).repeat(grid.size),
    )
    x = variables.at(rows, held | ({by: sides[curve_of]} if by else {})).x
    on_grid = held | {name: points[along]} | ({by: sides[curve]} if by else {})
    grid_x = variables.at(rows[0 * along], on_grid).x
    labels = [f"{by} = {text}" for text in labels_of(sides)] if by else []
    return Profile(name, values, x, grid, grid_x, levels, labels, curve_of)
