"""Read which responses are censored, from `censored=` or from the response's own cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Words
from sph_stan.design.brackets import Ends, bounds_in_cells
from sph_stan.design.by_row import is_pair
from sph_stan.design.responses import Bounds, Response
from sph_stan.design.sample import Sample
from sph_stan.errors import InputError, listing, warn
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.scope import Scope
from sph_stan.formula.syntax import Node, label
from sph_stan.tables.censored_cells import SIDES
from sph_stan.tables.columns import Table
from sph_stan.tables.frames import as_series, check_aligned


@dataclass(frozen=True)
class Record:
    """What a table says of its response, for each of its rows."""

    kind: Response
    unknown: np.ndarray | bool = False  # where it does not say whether the row is censored
    column: str | None = None  # that `kind` applies to, if that is not the response itself
    stated: np.ndarray | None = None  # by bounds that are in the units of a computed response

    def of_sample(
        self, y: np.ndarray, response: Node, sample: Sample, scope: Scope
    ) -> tuple[np.ndarray, Response]:
        """Return the sample's stated responses and their kind. `y` is as the formula gave it."""
        kind = self.kind[sample.keep]
        if not kind.unseen.size:
            return y, Response()
        if kind.open_ended.size == y.size:
            raise InputError(
                f"All {y.size} rows of {label(response)!r} are censored, which leaves no line to "
                "fit."
            )
        if self.stated is not None and isinstance(kind, Bounds):
            stated = np.where(np.isnan(self.stated[sample.keep]), y, self.stated[sample.keep])
            _require_within(y, kind.ends(stated), sample.index, label(response))
            return stated, kind
        if response.kind != "name" and isinstance(kind, Bounds):
            return _through_response(kind, y, response, self.column, sample, scope)
        return y, kind


def read_record(table: Table, names: Sequence[str], censored: Any) -> tuple[Table, Record]:
    """Return the table with plain numbers in the response's columns, and its censoring.

    `names` are those of the response's columns.
    """
    cells = {
        name: bounds_in_cells(table.frame.iloc[:, table.positions[name]])
        for name in names
        if name in table.positions
    }
    marked = {name: ends for name, ends in cells.items() if ends}
    if len(marked) > 1:
        raise InputError(f"The response uses {listing(list(marked))}, each with censored cells.")
    if marked and censored is not None:
        raise InputError(
            "The response has censored cells such as '<1', so it takes no other bounds."
        )
    for name, ends in marked.items():
        stated, kind = _between(ends, table.index)
        return table.with_column(name, stated), Record(kind, column=name)
    if is_pair(censored):
        return _of_pair(table, list(cells) or names, censored)
    if censored is None or isinstance(censored, Response):
        return table, Record(censored or Response())
    sides = _given_sides(table, censored)
    return table, Record(Bounds.of_sides(np.nan_to_num(sides)), np.isnan(sides))


def _given_sides(table: Table, censored: Any) -> np.ndarray:
    """Return -1, 0 or 1 for each row that `censored` calls "left", "none" or "right".

    A blank means "none" in a column that never says so. Otherwise it is missing, and gives NaN.
    """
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
            "the others. For intervals, use "
            + Words(
                "censored=(lower, upper).",
                'Surv(lower, upper, type = "interval2").',
                "--bounds LOWER UPPER.",
            )
        )
    return np.array([*map(sides.get, words), blank], dtype=float)[codes]


def _between(ends: Ends, index: pd.Index) -> tuple[np.ndarray, Bounds]:
    """Return the stated values and the bounds for these ends, and refuse ends out of order."""
    if (wrong := (ends[0] > ends[1]) | (ends[0] == np.inf) | (ends[1] == -np.inf)).any():
        raise InputError(
            f"The bounds are in the wrong order in row {listing(index[wrong].tolist())}."
        )
    return Bounds.between(*ends)


def _outside(values: np.ndarray, ends: Ends) -> np.ndarray:
    slack = 1e-9 * np.abs(values)
    return (values < ends[0] - slack) | (values > ends[1] + slack)


def _require_within(values: np.ndarray, ends: Ends, index: pd.Index, name: str) -> None:
    if (outside := _outside(values, ends)).any():
        raise InputError(
            f"{name!r} lies outside its bounds in row "
            f"{listing(index[outside].tolist())}. Correct it, or check their units."
        )


def _of_pair(table: Table, names: Sequence[str], pair: Sequence[Any]) -> tuple[Table, Record]:
    """Read `censored` as a pair of lower and upper bounds.

    They apply to the response's one column, or to the response itself if that lies outside them.
    """
    lower, upper = (table.vector(end, "censored") for end in pair)
    stated, kind = _between((lower, upper), table.index)
    name = names[0] if len(names) == 1 else None
    given = table.vector(name, "response") if name in table.positions else stated
    if name is None or 2 * _outside(given, (lower, upper)).sum() > np.isfinite(given).sum():
        return table, Record(kind, stated=stated)
    _require_within(given, (lower, upper), table.index, name)
    return table.with_column(name, np.where(np.isnan(stated), given, stated)), Record(
        kind, column=name
    )


def read_array_record(table: Table, y: Any, censored: Any) -> tuple[np.ndarray, Record]:
    """Return the numbers of a response that is given outright, and what else is said of it."""
    series = as_series(y, "y")
    if censored is None and series.dtype.kind in "biuf":
        return table.vector(y, "y"), Record(Response())
    check_aligned(y, len(series), table.index, "y")
    name = max(table.positions, key=len, default="") + " y"  # which no column has
    wider, record = read_record(table.with_column(name, series.array), [name], censored)
    numbers = table.vector(y, "y") if record.column is None else wider.vector(name, "y")
    return numbers, replace(record, column=None)


def _through_response(
    kind: Bounds, y: np.ndarray, response: Node, marked: str | None, sample: Sample, scope: Scope
) -> tuple[np.ndarray, Bounds]:
    """Return the stated values and the bounds of a response that is computed from a column.

    Bounds apply to their column, which is `marked`. Sides that were given apply to the response.
    """
    names = scope.columns_in(response)
    name = marked or (names[0] if len(names) == 1 else None)
    if name is None or not isinstance(column := sample.columns[name], np.ndarray):
        return y, kind

    def response_at(values: np.ndarray) -> np.ndarray:
        evaluator = Evaluator(sample.columns | {name: values}, scope, training=False)
        return np.asarray(evaluator.variable(response))

    slope = np.sign(response_at(column + 1e-6 * (np.abs(column) + np.ptp(column))) - y)
    if not marked:
        if (slope[kind.unseen] < 0).all():
            warn(
                f"{label(response)!r} falls as {name!r} rises, and censored is taken to speak of "
                f"the former. If it speaks of {name!r}, swap left and right."
            )
        return y, kind
    # An end at which the response is undefined, as a log is at 0, is open.
    ends = [
        np.where(np.isfinite(end), response_at(np.where(np.isfinite(end), end, column)), np.nan)
        for end in kind.ends(column)
    ]
    lower, upper = np.where(slope < 0, ends[::-1], ends)
    if (np.abs(slope[kind.unseen]) != 1).any() or _outside(y, (lower, upper)).any():
        raise InputError(
            f"{name!r} has censored cells, but the response {label(response)!r} does not rise or "
            "fall with it there. Compute the response as a column, and say which rows are censored."
        )
    return Bounds.between(lower, upper)
