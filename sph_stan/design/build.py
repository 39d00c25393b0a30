"""A training design, from a formula and a table or from arrays."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Words, option
from sph_stan.design.by_row import ByRow
from sph_stan.design.censoring import given_sides, through_response, unmarked, without_marks
from sph_stan.design.coding import (
    Block,
    Variable,
    block_names,
    block_width,
    build_matrix,
    code_terms,
    dummy_counts,
    is_wide_factor,
)
from sph_stan.design.design import INTERCEPT, Design
from sph_stan.design.encoder import TableEncoder, unnamed_frame, weights_from_se
from sph_stan.design.folded import held_as
from sph_stan.design.group_coding import code_groups
from sph_stan.design.history import History
from sph_stan.design.lagged import columns_behind, lagged_names, rows_in_time, with_lagged
from sph_stan.design.levels import read_labels
from sph_stan.design.panel_reading import read_panel
from sph_stan.design.sample import Sample, choose_sample
from sph_stan.design.time_grid import TimeGrid
from sph_stan.design.variables import cluster_labels, kept_variables, numeric_variables
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.groups import GroupTerm, split_groups
from sph_stan.formula.limits import check_size
from sph_stan.formula.scope import Scope, resolve
from sph_stan.formula.syntax import Node, label, names_in, source
from sph_stan.formula.terms import Formula, Term, expand_terms, split_formula, split_scale_formula
from sph_stan.support import arguments
from sph_stan.tables.columns import (
    Column,
    Table,
    as_level,
    as_numbers,
    check_finite,
    check_weights,
)
from sph_stan.tables.frames import as_frame, as_series, check_aligned, is_table, pandas_index
from sph_stan.tables.text_columns import check_fit_for_factor

_MISSING = ("drop", "raise")
_FEWEST_ROWS_OF_AN_ID = 10


@dataclass(frozen=True)
class _Request:
    """What to build, whichever way it was asked for."""

    terms: list[Term]
    intercept: bool
    response: Node
    y: np.ndarray | None = None  # given outright, when `response` only names it
    formula: str | None = None
    offsets: list[Node] = field(default_factory=list)
    scope: Scope = field(default_factory=Scope)
    named: bool = True
    scale_terms: list[Term] = field(default_factory=list)
    group_terms: list[GroupTerm] = field(default_factory=list)
    sides: np.ndarray | None = None  # of each row's censoring
    marked: str | None = None  # the column whose cells gave those
    history: History | None = None  # if the formula has lags
    grid: TimeGrid | None = None  # on which those were counted


def from_formula(
    formula: str,
    data: Any,
    *,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    scale: str | None = None,
    serial: bool = False,
    **given: Any,
) -> Design:
    """The design of an R-style formula. `context` holds further functions and constants.

    `serial` says that the errors are autoregressive. The other options are those of `ByRow`.
    """
    parts, group_terms = split_groups(split_formula(formula, context or ()))
    table = Table(as_frame(data))
    _check_has_rows(table)
    by_row, given_columns = ByRow(**given), set(table.positions)
    if parts.offsets and by_row.offset is not None:
        raise InputError(
            "Give the offset once: as offset() in the formula, or as " + option("offset") + "."
        )
    of_scale = split_scale_formula(scale, context or ())
    summands = [*parts.predictors, *of_scale.predictors]
    written = [parts.response, *parts.offsets, *(node for _, node in summands)]
    written += _varying(group_terms)
    lagged, history, grid = lagged_names(names_in(*written), table), None, None
    by_row = by_row.in_groups(group_terms) if serial or lagged or by_row.is_panel else by_row
    if lagged:
        table, history, grid = _with_lags(table, lagged, by_row, bool(group_terms))
    scope = resolve(written, table, context or {})
    for node in written:
        if node.kind == "name":
            table.position(node.text)  # so that `. - x` cannot quietly subtract a constant
    by = [name for term in group_terms for name in term.by]
    table, marked, sides = without_marks(table, scope.columns_in(parts.response))
    if marked in scope.columns_in(*written[1:]):
        raise InputError(f"{marked!r} has censored cells, and so can be only in the response.")
    taken = [*by_row.columns, *scope.columns_in(parts.response, *parts.offsets), *by]
    taken += [
        column
        for name in names_in(parts.response)
        if name in lagged
        for column in columns_behind(name)
    ]
    dot = [name for name in _other_columns(table, *taken) if name in given_columns]
    terms, intercept = expand_terms(parts, dot)
    of_groups = [*_varying(group_terms), *(Node("name", name) for name in by)]
    if any(parts.response in term for term in [*terms, of_groups]):
        raise InputError(f"The response {label(parts.response)!r} is also among the predictors.")
    scale_terms = _scale_terms(scale, of_scale, dot)
    used = scope.columns_in(*(node for term in scale_terms for node in term))
    if set(used) & (
        set(scope.columns_in(parts.response))
        - set(scope.columns_in(*(n for t in terms for n in t)))
    ):
        raise InputError(
            option("scale", scale) + " uses the response, which it is meant to describe."
        )
    request = _Request(
        terms, intercept, parts.response, None, formula, parts.offsets, scope, True, scale_terms
    )
    request = replace(
        request,
        group_terms=group_terms,
        sides=_sides(table, sides, by_row.censored),
        marked=marked,
        history=history,
        grid=grid,
    )
    return _build(request, table, by_row, missing)


def _with_lags(
    table: Table, names: list[str], by_row: ByRow, grouped: bool
) -> tuple[Table, History, TimeGrid]:
    if grouped and by_row.series is None:
        raise InputError(
            f"{names[0]} with these group terms needs series=, to keep the units apart."
        )
    panel = read_panel(table, by_row.series_parts, by_row.time)
    history = rows_in_time(panel, table.index, not by_row.is_panel)
    table = with_lagged(table, names, history)
    behind = [column for name in names for column in columns_behind(name)]
    columns = table.read([column for column in behind if column in table.positions])
    return table, replace(history, columns=columns), panel.grid


def _sides(table: Table, of_cells: np.ndarray | None, censored: Any) -> np.ndarray | None:
    if of_cells is not None and censored is not None:
        raise InputError("The response has censored cells such as '<1', so leave out censored.")
    return of_cells if censored is None else given_sides(table, censored)


def _censoring(request: _Request, sample: Sample, y: np.ndarray) -> np.ndarray | None:
    if request.sides is None or not (sides := request.sides[sample.keep].astype(np.int8)).any():
        return None
    if sides.all():
        raise InputError(
            f"All {sides.size} rows of {label(request.response)!r} are censored, which leaves no "
            "line to fit."
        )
    if request.response.kind != "name":
        sides = through_response(sides, y, request.response, request.marked, sample, request.scope)
    return sides


def _varying(group_terms: list[GroupTerm]) -> list[Node]:
    return [node for group_term in group_terms for term in group_term.terms for node in term]


def from_arrays(
    X: Any,
    y: Any,
    *,
    intercept: bool = True,
    missing: str = "drop",
    scale: str | None = None,
    serial: bool = False,
    **given: Any,
) -> Design:
    """The design with every column of X as a predictor. Unnamed columns are x0, x1, ..."""
    by_row = ByRow(**given)
    intercept = arguments.flag("intercept", intercept)
    if isinstance(X, pd.Series):
        X = X.to_frame()
    named, index = is_table(X), pandas_index(X, y, by_row.weights, by_row.offset)
    frame = as_frame(X) if named else unnamed_frame(X, index)
    if index is not None and isinstance(frame.index, pd.RangeIndex) and len(index) == len(frame):
        labelled_by_x = isinstance(X, Mapping) and pandas_index(*X.values()) is not None
        frame = frame if labelled_by_x else frame.set_axis(index, axis=0)
    table = Table(frame)
    _check_has_rows(table)
    name = as_series(y, "y").name
    response = Node("name", name if isinstance(name, str) else "y")
    terms: list[Term] = [(Node("name", name),) for name in _other_columns(table, *by_row.columns)]
    numbers, sides = unmarked(as_series(y, "y")) or (y, None)
    if sides is not None:
        check_aligned(y, len(sides), table.index, "y")
    request = _Request(terms, bool(intercept), response, table.vector(numbers, "y"), named=named)
    request = replace(request, sides=_sides(table, sides, by_row.censored))
    if scale is not None:
        of_scale = split_scale_formula(scale)
        scope = resolve([node for _, node in of_scale.predictors], table, {})
        scale_terms = _scale_terms(scale, of_scale, _other_columns(table, *by_row.columns))
        request = replace(request, scope=scope, scale_terms=scale_terms)
    return _build(request, table, by_row, missing)


def _scale_terms(scale: str | None, parts: Formula, dot: list[str]) -> list[Term]:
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


def _build(request: _Request, table: Table, by_row: ByRow, missing: str) -> Design:
    weights, offset, known_se = by_row.weights, by_row.offset, by_row.se is not None
    if not isinstance(missing, str) or missing not in _MISSING:
        hint = suggestion(missing, _MISSING)
        raise InputError(f"missing must be 'drop' or 'raise', not {missing!r}.{hint}")
    if not request.terms and not request.intercept:
        raise InputError("The model has neither predictors nor an intercept.")
    vectors = {} if request.y is None else {"y": request.y}
    if weights is not None:
        vectors["weights"] = table.vector(weights, "weights")
        check_weights(vectors["weights"], table.index)
    if known_se:
        vectors["se"] = weights_from_se(table, by_row.se)
    panel = read_panel(table, by_row.series_parts, by_row.time) if by_row.is_panel else None
    if panel:
        panel = replace(panel, known_grid=request.grid)
        vectors["series or time"] = np.where(panel.missing, np.nan, 0.0)
    if offset is not None:
        vectors["offset"] = table.vector(offset, "offset")
    if request.sides is not None:
        vectors["censored"] = request.sides.astype(float)
    predictors = list({node: None for term in request.terms + request.scale_terms for node in term})
    predictors = list(dict.fromkeys([*predictors, *_varying(request.group_terms)]))
    labels = {name: read_labels(table, name) for term in request.group_terms for name in term.by}
    for name, column in labels.items():
        vectors[f"The group {name!r}"] = np.where(column.codes < 0, np.nan, 0.0)
    nodes = [*([request.response] if request.y is None else []), *request.offsets, *predictors]
    sample = choose_sample(table, nodes, vectors, request.scope, missing)

    kept = {name: vector[sample.keep] for name, vector in vectors.items()}
    response = label(request.response)
    if request.y is None:
        kept["y"] = _one_column(sample.values[request.response], f"The response {response!r}")
    for node in request.offsets:
        more = _one_column(sample.values[node], f"The offset {label(node)!r}")
        kept["offset"] = kept.get("offset", 0.0) + more
    censoring = _censoring(request, sample, kept["y"])
    _check_varies(kept["y"], kept.get("offset"), response)

    variables = {node: _describe(node, sample.values[node], table) for node in predictors}
    blocks, columns, groups = _lay_out(request, variables, sample, len(table.positions))
    x = build_matrix(blocks, sample.values, len(sample.index), folding=True)
    if any(len(block) > 1 for block in blocks):
        check_finite(x, sample.index, "A product of predictors")
    of_scale = replace(request, terms=request.scale_terms, intercept=True)
    scale_blocks, scale_columns, _ = _lay_out(of_scale, variables, sample, len(table.positions))

    def varying_blocks(term: GroupTerm) -> list[Block]:
        own = replace(request, terms=list(term.terms), intercept=term.intercept)
        return _lay_out(own, variables, sample, len(table.positions))[0]

    coded = code_groups(request.group_terms, labels, sample, varying_blocks, known_se)
    by_name = (panel or request.history) and all(
        isinstance(part, str) for part in by_row.series_parts
    )
    encoder = TableEncoder(
        formula=request.formula,
        blocks=tuple(blocks),
        scope=request.scope,
        offsets=(Node("name", offset),) if isinstance(offset, str) else tuple(request.offsets),
        has_offset="offset" in kept,
        weights_column=weights if isinstance(weights, str) else None,
        named=request.named,
        grid=request.grid,
        se_column=by_row.se if isinstance(by_row.se, str) else None,
        series=tuple(by_row.series_parts) if by_name else None,
        time=by_row.time if isinstance(by_row.time, str) else None,
        scale_blocks=tuple(scale_blocks),
        groupings=tuple(group_encoder for _, group_encoder in coded),
    )
    return Design(
        x=held_as(x, dummy_counts(blocks, folding=True)),
        y=kept["y"],
        columns=tuple(columns),
        intercept=request.intercept,
        response=response,
        weights=kept.get("se" if known_se else "weights"),
        offset=kept.get("offset"),
        index=sample.index,
        positions=np.flatnonzero(sample.keep),
        n_missing=len(table.index) - len(sample.index) - sample.n_unweighted,
        n_unweighted=sample.n_unweighted,
        encoder=encoder,
        groups=groups,
        **numeric_variables(blocks, sample, request.scope),
        scale_x=build_matrix(scale_blocks, sample.values, len(x)) if scale_blocks else None,
        scale_columns=tuple(scale_columns),
        **cluster_labels(table, sample.keep),
        groupings=tuple(grouping for grouping, _ in coded),
        censoring=censoring,
        panel=panel and panel[sample.keep],
        history=request.history,
        known_se=known_se,
        kept=kept_variables(
            blocks, sample, request.scope.columns_in(*predictors, *request.offsets)
        ),
    )


def _one_column(values: Column, what: str) -> np.ndarray:
    numbers = as_numbers(values, what)
    if numbers.ndim != 1:
        raise InputError(f"{what} must be one column, but has {numbers.shape[1]}.")
    return numbers.copy()


def _check_varies(y: np.ndarray, offset: np.ndarray | None, response: str) -> None:
    net = y if offset is None else y - offset
    rounding = 0 if offset is None else 4 * np.finfo(float).eps * np.maximum(abs(y), abs(offset))
    if (net - rounding).max() <= (net + rounding).min():
        what = repr(response) if offset is None else f"{response!r} minus the offset"
        rows = "the only row" if len(y) == 1 else f"all {len(y)} rows"
        raise InputError(
            f"The response {what} is constant ({net[0]:g} in {rows} used), so there is nothing "
            "to explain."
        )


def _describe(node: Node, values: Column, table: Table) -> Variable:
    if isinstance(values, np.ndarray):
        return Variable(node, width=values.shape[1] if values.ndim == 2 else None)
    levels = tuple(map(as_level, values.remove_unused_categories().categories))
    if node.kind == "name" and node.text in table.text:
        way_out = f", or write C({source(node)}) if they are categories"
        check_fit_for_factor(values, f"Column {node.text!r}", way_out)
    if len(levels) == 1:
        raise InputError(
            f"{label(node)!r} is constant: its only level in the rows used is {levels[0]!r}. "
            "Leave it out."
        )
    if node.kind == "name" and len(levels) == len(values) >= _FEWEST_ROWS_OF_AN_ID:
        raise InputError(
            f"Column {node.text!r} has a different level in each of its {len(values):,} rows, like "
            f"an id or a date, and would expand past the limit of fewer levels than rows. Leave it "
            f"out, as in 'y ~ . - {source(node)}'."
        )
    return Variable(node, levels=levels)


def _lay_out(
    request: _Request, variables: dict[Node, Variable], sample: Sample, given: int
) -> tuple[list[Block], list[str], dict[str, tuple[str, ...]]]:
    """The blocks, their column names, and the columns of each term that goes by another name."""
    n, learned = len(sample.index), request.scope.learned
    sum_to_one = {
        node
        for node, variable in variables.items()
        if variable.levels or learned.get(node, {}).get("intercept")
    }
    sizes = {term: prod(variables[node].size for node in term) for term in request.terms}
    if sizes:
        widest = max(sizes, key=lambda term: (sizes[term], len(term)))
        cause = f"its widest term, {_term_name(widest)!r}"
        check_size(sizes[widest] - 1, n if len(widest) > 1 else 1, cause, given=given)
    blocks, width, held = [], 0, 0
    coded = []
    for term, block in code_terms(request.terms, variables, sum_to_one, request.intercept):
        width += block_width(block)
        held += 1 if is_wide_factor(block) else block_width(block)
        check_size(width, n if held == width else 1, cause, given=given)
        check_size(held, n, cause, given=given)
        coded.append((term, block))
    columns: list[str] = []
    groups: dict[str, tuple[str, ...]] = {}
    for term, block in coded:
        names, name = block_names(block), _term_name(term)
        blocks.append(block)
        columns += names
        if names != [name]:
            groups[name] = (*groups.get(name, ()), *names)
    _check_names(columns)
    return blocks, columns, groups


def _term_name(term: Term) -> str:
    return ":".join(map(label, term))


def _check_names(columns: Sequence[str]) -> None:
    if INTERCEPT in columns:
        raise InputError(
            Words(f"The name {INTERCEPT!r}", r=f'The name "{INTERCEPT}"')
            + " is kept for the model's own intercept. Drop or rename that column."
        )
    repeated = [name for name, count in Counter(columns).items() if count > 1]
    if repeated:
        raise InputError(f"Two terms would both be named {listing(repeated)}. Rename a column.")
