"""Which rows' responses are censored, from `censored=` or from the response's own cells."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.sample import Sample
from sph_stan.errors import InputError, listing, warn
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.scope import Scope
from sph_stan.formula.syntax import Node, label
from sph_stan.tables.censored_cells import SIDES, split_marks
from sph_stan.tables.columns import Table
from sph_stan.tables.frames import as_series, check_aligned
from sph_stan.tables.text_columns import amounts_from_text


def given_sides(table: Table, censored: Any) -> np.ndarray:
    """With NaN where one is missing. In a column that never says "none", a blank does."""
    if isinstance(censored, str):
        series = table.series(censored)
    else:
        series = as_series(censored, "censored")
        check_aligned(censored, len(series), table.index, "censored")
    codes, found = pd.factorize(series)
    words = [value.strip().lower() if isinstance(value, str) else value for value in found.tolist()]
    blank = np.nan if "none" in words else 0.0
    sides = SIDES | {"": blank}
    if strays := [word for word in words if not (isinstance(word, str) and word in sides)]:
        raise InputError(
            f"censored must hold 'left', 'right' or 'none' for each row; got {listing(strays, 3)}. "
            "Numbers and truth values are refused, as they may mark either the censored rows or "
            "the others."
        )
    return np.array([*map(sides.get, words), blank], dtype=float)[codes]


def unmarked(series: pd.Series) -> tuple[np.ndarray, np.ndarray] | None:
    """The numbers and sides of a column of text that has censored cells among its numbers."""
    if series.dtype.kind in "biufmM":
        return None
    with suppress(TypeError, ValueError):  # whatever else it holds is named when it is read
        codes, found = pd.factorize(series)
        bare, sides = split_marks(map(str, found))
        if any(sides) and (amounts := amounts_from_text(pd.Categorical(bare))):
            return np.append(amounts[0], np.nan)[codes], np.append(sides, 0)[codes]
    return None


def without_marks(
    table: Table, names: Sequence[str]
) -> tuple[Table, str | None, np.ndarray | None]:
    """The table with numbers in the one of the response's columns that has censored cells."""
    found = {name: unmarked(table.frame.iloc[:, table.position(name)]) for name in names}
    marked = {name: both for name, both in found.items() if both}
    if len(marked) > 1:
        raise InputError(f"The response uses {listing(list(marked))}, each with censored cells.")
    for name, (numbers, sides) in marked.items():
        frame = table.frame.copy(deep=False)
        frame.isetitem(table.position(name), numbers)
        return Table(frame), name, sides
    return table, None, None


def through_response(
    sides: np.ndarray,
    y: np.ndarray,
    response: Node,
    marked: str | None,
    sample: Sample,
    scope: Scope,
) -> np.ndarray:
    """Return the sides of a response that is computed from a column.

    Cells such as `<1` speak of their column, which is `marked`. `censored=` speaks of the response.
    """
    names, rows = scope.columns_in(response), sides != 0
    name = marked or (names[0] if len(names) == 1 else None)
    if name is None or not isinstance(column := sample.columns[name], np.ndarray):
        return sides
    nudged = sample.columns | {name: column + 1e-6 * (np.abs(column) + np.ptp(column))}
    raised = Evaluator(nudged, scope, training=False).variable(response)
    slope = np.sign(np.asarray(raised) - y)[rows]
    if not marked:
        if (slope < 0).all():
            warn(
                f"{label(response)!r} falls as {name!r} rises, and censored is taken to speak of "
                f"the former. If it speaks of {name!r}, swap left and right."
            )
        return sides
    if not (np.abs(slope) == 1).all():
        raise InputError(
            f"{name!r} has censored cells, but the response {label(response)!r} does not rise or "
            "fall with it there. Compute the response as a column, and say which rows are censored."
        )
    sides[rows] *= slope.astype(np.int8)
    return sides
