"""Among many columns, hold a far cell within bounds and keep its row.

Nearly every row has a far value in some column, and any one column says little of the response.
"""

from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.design.categories import numeric_terms
from sph_stan.design.compact import Matrix, plain_part
from sph_stan.design.design import Design
from sph_stan.design.held import HeldCells
from sph_stan.numerics.measurements import looks_like_a_code, measurements, suspect_columns
from sph_stan.support.memory import blocks

_CODED_ANSWER = (9, 4)  # a missing answer or genotype, and the highest bound of such a column


def holdable_columns(design: Design) -> np.ndarray:
    """Return the places of the terms that are one column, and of any large matrix of numbers.

    A factor or a spline is never held, as its columns only make sense together.
    """
    terms = (own for own in numeric_terms(design) if not 1 < len(own) < limits.MANY_COLUMNS)
    return np.array([place for own in terms for place in own], dtype=int)


def has_many_columns(design: Design) -> bool:
    """Return whether there are enough columns to hold far cells, in place of dropping rows."""
    return (
        len(design.columns) >= limits.MANY_COLUMNS
        and holdable_columns(design).size >= limits.MANY_COLUMNS
    )


def _bounds(ordered: np.ndarray, share: float) -> np.ndarray:
    """Return the low and high bounds, and the medians, of sorted columns."""
    n, each = len(ordered), np.arange(ordered.shape[1])
    median = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
    # In a column that is mostly one value, the tails are those of the other cells.
    others = np.maximum(np.count_nonzero(ordered != median, axis=0), 1)
    tail = np.minimum(np.ceil(share * others).astype(int), (n - 1) // 4)
    low, high = ordered[tail, each], ordered[-1 - tail, each]
    # A dummy for one row has all its information in its ends.
    low, high = np.where(low < high, [low, high], ordered[[0, -1]])
    margin = limits.HELD_MARGIN * (high - low)
    return np.array([low - margin, high + margin, median])


def _column_bounds(x: np.ndarray, share: float) -> np.ndarray:
    """Return each column's low and high bounds and its median.

    Codes and cut-off values may be too many for the tails, and so are left out first.
    """
    ordered = np.sort(x, axis=0)
    bounds = _bounds(ordered, share)
    for j in suspect_columns(ordered):
        rest = measurements(ordered[:, j])
        bounds[:, j] = _bounds(rest[:, None], share)[:, 0]
        if (below := ordered[ordered[:, j] < rest[0], j]).size:  # A negative code needs no gap.
            bounds[0, j] = max(bounds[0, j], np.nextafter(below[-1], np.inf))
    return bounds


def far_cells(x: Matrix, held: HeldCells) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the row and column of each cell beyond the bounds, its value, and what replaces it."""
    plain, places = plain_part(x)
    rows, own = np.nonzero((plain < held.low[places]) | (plain > held.high[places]))
    given, columns = plain[rows, own], places[own]
    low, high, (answer, highest) = held.low[columns], held.high[columns], _CODED_ANSWER
    coded = np.array(list(map(looks_like_a_code, given)), dtype=bool)
    coded |= (given == answer) & (high <= highest)
    return rows, columns, given, np.where(coded, held.median[columns], given.clip(low, high))


def within_bounds(x: Matrix, held: HeldCells | None) -> Matrix:
    """Return `x` with its far cells replaced. It is copied only if there are any."""
    if held is None:
        return x
    rows, columns, _, values = far_cells(x, held)
    if not rows.size:
        return x
    x = np.array(x, order="F")
    x[rows, columns] = values
    return x


def hold_far_cells(design: Design, spared: np.ndarray, only_impossible: bool = False) -> Design:
    """Return the design with its far cells held, and with the bounds that new rows are held to.

    The columns that are `spared` are screened as in any fit. Holding would bias their slopes.
    """
    places, (n, p) = holdable_columns(design), design.x.shape
    places, share = places[~spared[places]], 0.0 if only_impossible else limits.HELD_TAIL
    bounds = np.array([np.full(p, -np.inf), np.full(p, np.inf), np.zeros(p)])
    for block in blocks(places.size, n):
        bounds[:, places[block]] = _column_bounds(design.x[:, places[block]], share)
    none = np.empty(0, dtype=int)
    held = HeldCells(bounds[0], bounds[1], bounds[2], none, none, np.empty(0))
    rows, columns, given, _ = far_cells(design.x, held)
    held, x = replace(held, rows=rows, columns=columns, given=given), within_bounds(design.x, held)
    # The design keeps some columns twice, and R names the copies in its own way.
    changed = {design.x[:, j].tobytes(): x[:, j] for j in np.unique(columns)}
    sources = {name: changed.get(v.tobytes(), v) for name, v in design.sources.items()}
    variables = design.variables
    if variables is not None and changed:
        variables = np.array([changed.get(v.tobytes(), v) for v in variables.T]).T
    return replace(design, x=x, held=held, sources=sources, variables=variables)
