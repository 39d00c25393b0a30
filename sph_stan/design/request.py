"""Read a formula and a table, or arrays, into the request for a design."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.design.absorbed import are_connected
from sph_stan.design.by_row import ByRow
from sph_stan.design.censoring import Record, read_array_record, read_record
from sph_stan.design.compact import FEWEST_WIDE_LEVELS
from sph_stan.design.encoder import unnamed_frame
from sph_stan.design.history import History
from sph_stan.design.lagged import columns_behind, lagged_names, rows_in_time, with_lagged
from sph_stan.design.outcomes import read_array_outcomes, response_parts
from sph_stan.design.panel_reading import read_panel
from sph_stan.design.responses import Binomial
from sph_stan.design.smooths import OTHER_SMOOTHS, refuse_misplaced
from sph_stan.design.terms.base import TERMS
from sph_stan.design.time_grid import TimeGrid
from sph_stan.errors import InputError
from sph_stan.formula.functions import FACTORS
from sph_stan.formula.groups import GroupTerm, split_groups
from sph_stan.formula.scope import Scope, resolve
from sph_stan.formula.syntax import Node, label, names_in, source, walk
from sph_stan.formula.terms import (
    Formula,
    Product,
    expand_terms,
    split_formula,
    split_scale_formula,
)
from sph_stan.formula.uses import never_computed_with
from sph_stan.support import arguments
from sph_stan.tables.columns import (
    Table,
)
from sph_stan.tables.frames import as_frame, as_series, is_table, pandas_index


@dataclass(frozen=True)
class Request:
    """What to build, whichever way it was asked for."""

    terms: list[Product]
    intercept: bool
    response: Node
    record: Record
    y: np.ndarray | None = None  # given outright, when `response` only names it
    formula: str | None = None
    offsets: list[Node] = field(default_factory=list)
    scope: Scope = field(default_factory=Scope)
    named: bool = True
    scale_terms: list[Product] = field(default_factory=list)
    group_terms: list[GroupTerm] = field(default_factory=list)
    calls: list[Node] = field(default_factory=list)  # to the kinds in `TERMS`
    scale_calls: list[Node] = field(default_factory=list)
    history: History | None = None  # if the formula has lags
    grid: TimeGrid | None = None  # on which those were counted
    family: str | None = None
    # Beside a binomial `y`: any failures, and any labels that it numbers.
    failures: np.ndarray | None = None
    outcomes: tuple[str, ...] = ()


def formula_request(
    formula: str,
    data: Any,
    *,
    context: Mapping[str, Any] | None = None,
    scale: str | None = None,
    serial: bool = False,
    most_dummies: int | None = None,
    family: str | None = None,
    **given: Any,
) -> tuple[Request, Table, ByRow]:
    """Read an R-style formula. `context` holds further functions and constants.

    `serial` says that the errors are autoregressive. Wide factors are absorbed if there would be
    over `most_dummies` terms. The other options are those of `ByRow`.
    """
    parts, group_terms = split_groups(split_formula(formula, context or ()))
    parts, calls = _split_calls(parts, context or ())
    table = Table(as_frame(data))
    _check_has_rows(table)
    given_columns, (table, by_row) = set(table.positions), ByRow.read(table, **given)
    if parts.offsets and by_row.offset is not None:
        raise InputError(
            "Give the offset once: as offset() in the formula, or as " + option("offset") + "."
        )
    of_scale, scale_calls = _split_calls(split_scale_formula(scale, context or ()), context or ())
    summands = [*parts.predictors, *of_scale.predictors]
    written = [*response_parts(parts.response, family), *parts.offsets]
    written += [node for _, node in summands]
    written += [
        *varying_nodes(group_terms),
        *(a for call in calls + scale_calls for a in call.args),
    ]
    _refuse_misplaced_calls(written, context or ())
    lagged, history, grid = lagged_names(names_in(*written), table), None, None
    by_row = by_row.in_groups(group_terms) if serial or lagged or by_row.is_panel else by_row
    if lagged:
        in_units = bool(group_terms or (by_row.absorb and by_row.time is None))
        table, history, grid = _with_lags(table, lagged, by_row, in_units)
    as_labels = never_computed_with([parts.response], table.positions)
    names = [name for name in names_in(parts.response) if name not in as_labels]
    if family == Binomial.name and parts.response.kind == "name":
        names = []  # Its two labels may well be "<50" and ">50".
    table, record = read_record(table, names, by_row.censored)
    scope = resolve(written, table, context or {})
    for node in written:
        if node.kind == "name":
            table.position(node.text)  # so that `. - x` cannot quietly subtract a constant
    by = [name for term in group_terms for name in term.by]
    if record.column in scope.columns_in(*written[1:]):
        raise InputError(
            f"{record.column!r} has censored cells, and so can be only in the response."
        )
    taken = [*by_row.columns, *scope.columns_in(parts.response, *parts.offsets), *by]
    taken += [
        column
        for name in names_in(parts.response)
        if name in lagged
        for column in columns_behind(name)
    ]
    dot = [name for name in _other_columns(table, *taken) if name in given_columns]
    terms, intercept = expand_terms(parts, dot)
    if most_dummies and not group_terms:
        terms, by_row = _absorbing_wide_factors(terms, table, by_row, most_dummies, len(calls))
    of_groups = [*varying_nodes(group_terms), *(Node("name", name) for name in by)]
    if any(parts.response in term for term in [*terms, of_groups, called_nodes(calls)]):
        raise InputError(f"The response {label(parts.response)!r} is also among the predictors.")
    scale_terms = _scale_terms(scale, of_scale, dot)
    used = scope.columns_in(*(n for term in scale_terms for n in term), *called_nodes(scale_calls))
    if set(used) & (
        set(scope.columns_in(parts.response))
        - set(scope.columns_in(*(n for t in terms for n in t), *called_nodes(calls)))
    ):
        raise InputError(
            option("scale", scale) + " uses the response, which it is meant to describe."
        )
    request = Request(terms, intercept, parts.response, record, None, formula, parts.offsets, scope)
    request = replace(request, scale_terms=scale_terms, group_terms=group_terms, calls=calls)
    request = replace(request, scale_calls=scale_calls, history=history, grid=grid, family=family)
    return request, table, by_row


def _absorbing_wide_factors(
    terms: list[Product], table: Table, by_row: ByRow, most: int, calls: int = 0
) -> tuple[list[Product], ByRow]:
    """Absorb the wide factors that are in no product, if no sandwich could cover their dummies.

    That is so with over `most` terms, or where a factor falls into sets that no row connects.
    """
    in_products, wide, total = {node for term in terms if term[1:] for node in term}, {}, 0
    factors = {}
    for node in (term[0] for term in terms if term[0] not in in_products):
        is_called = node.kind == "call" and node.text in FACTORS and len(node.args) == 1
        kind, name, _ = node.args[0] if is_called else node
        if kind != "name" or name not in table.positions:
            continue
        is_factor = is_called or isinstance(table.read([name])[name], pd.Categorical)
        if is_factor:
            factors[node] = pd.factorize(table.series(name))[0]
            if (count := factors[node].max() + 1) >= FEWEST_WIDE_LEVELS:
                wide[node], total = (name,), total + count - 2

    pairs = ((factors[a], factors[b]) for a in wide for b in factors if a != b)
    needed = 1 + total + len(terms) > most or not all(starmap(are_connected, pairs))
    if not needed or len(wide) in (0, len(terms) + calls):
        return terms, by_row
    absorb = tuple(dict.fromkeys([*by_row.absorb, *wide.values()]))
    return [term for term in terms if term[0] not in wide], replace(by_row, absorb=absorb)


def _split_calls(parts: Formula, own: Collection[str]) -> tuple[Formula, list[Node]]:
    """Take out the calls to the kinds in `TERMS`. The caller's `own` functions come first."""
    called = [
        (sign, node)
        for sign, node in parts.predictors
        if node.kind == "call" and node.text in TERMS and node.text not in own
    ]
    calls = [node for _, node in called if ("-", node) not in called]
    others = [each for each in parts.predictors if each not in called]
    return replace(parts, predictors=others), list(dict.fromkeys(calls))


def _refuse_misplaced_calls(nodes: list[Node], own: Collection[str]) -> None:
    for part in (part for node in nodes for part in walk(node) if part.kind == "call"):
        if part.text in (*OTHER_SMOOTHS, *TERMS) and part.text not in own:
            refuse_misplaced(part.text, source(part))


def called_nodes(calls: list[Node]) -> list[Node]:
    """Return the variables of some calls to the kinds in `TERMS`."""
    return [node for call in calls for node in TERMS[call.text].inputs(call)]


def _with_lags(
    table: Table, names: list[str], by_row: ByRow, grouped: bool
) -> tuple[Table, History, TimeGrid]:
    """Return the table with its lagged columns, and the history and grid that they came from."""
    if grouped and by_row.series is None:
        raise InputError(
            f"{names[0]} with group terms or absorb needs series=, to keep the units apart."
        )
    panel = read_panel(table, by_row.series_parts, by_row.time)
    history = rows_in_time(panel, table.index, not by_row.is_panel)
    table = with_lagged(table, names, history)
    behind = [column for name in names for column in columns_behind(name)]
    columns = table.read([column for column in behind if column in table.positions])
    return table, replace(history, columns=columns), panel.grid


def varying_nodes(group_terms: list[GroupTerm]) -> list[Node]:
    """Return the variables whose slopes vary by group."""
    return [node for group_term in group_terms for term in group_term.terms for node in term]


def array_request(
    X: Any,
    y: Any,
    *,
    intercept: bool = True,
    scale: str | None = None,
    serial: bool = False,
    most_dummies: int | None = None,
    family: str | None = None,
    **given: Any,
) -> tuple[Request, Table, ByRow]:
    """Take every column of X as a predictor. Unnamed columns are x0, x1, ..."""
    intercept = arguments.flag("intercept", intercept)
    if isinstance(X, pd.Series):
        X = X.to_frame()
    named, index = is_table(X), pandas_index(X, y, given.get("weights"), given.get("offset"))
    frame = as_frame(X) if named else unnamed_frame(X, index)
    if index is not None and isinstance(frame.index, pd.RangeIndex) and len(index) == len(frame):
        labelled_by_x = isinstance(X, Mapping) and pandas_index(*X.values()) is not None
        frame = frame if labelled_by_x else frame.set_axis(index, axis=0)
    _check_has_rows(Table(frame))
    table, by_row = ByRow.read(Table(frame), **given)

    name, failures, outcomes = getattr(y, "name", None), None, tuple[str, ...]()
    if family == "binomial":
        y, failures, outcomes = read_array_outcomes(table, y)
    else:
        name = as_series(y, "y").name
    response = Node("name", name if isinstance(name, str) else "y")
    terms: list[Product] = [
        (Node("name", name),) for name in _other_columns(table, *by_row.columns)
    ]
    if most_dummies:
        terms, by_row = _absorbing_wide_factors(terms, table, by_row, most_dummies)
    numbers, record = read_array_record(table, y, by_row.censored)
    request = Request(terms, intercept, response, record, numbers, named=named)
    request = replace(request, family=family, failures=failures, outcomes=outcomes)
    if scale is not None:
        of_scale, calls = _split_calls(split_scale_formula(scale), ())
        written = [node for _, node in of_scale.predictors] + [a for c in calls for a in c.args]
        _refuse_misplaced_calls(written, ())
        scope = resolve(written, table, {})
        scale_terms = _scale_terms(scale, of_scale, _other_columns(table, *by_row.columns))
        request = replace(request, scope=scope, scale_terms=scale_terms, scale_calls=calls)
    return request, table, by_row


def _scale_terms(scale: str | None, parts: Formula, dot: list[str]) -> list[Product]:
    terms, intercept = expand_terms(parts, dot)
    if not intercept:
        raise InputError(
            option("scale", scale) + " must keep its intercept, which is sigma itself."
        )
    return terms


def _check_has_rows(table: Table) -> None:
    if table.frame.shape == (0, 0) or not len(table.index):
        raise InputError("The data has no rows.")


def _other_columns(table: Table, *taken: Any) -> list[str]:
    names = {name for name in taken if isinstance(name, str)}
    return [name for name in table.positions if name not in names]
