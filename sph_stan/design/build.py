"""Build the training design that a request describes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import option, refit
from sph_stan.design.absorbing import with_absorbed
from sph_stan.design.by_row import ByRow
from sph_stan.design.compact import held_as
from sph_stan.design.design import Design
from sph_stan.design.encoder import TableEncoder, weights_from_se
from sph_stan.design.groupings import read_labels
from sph_stan.design.layout import describe_variable, lay_out, name_columns, with_called_terms
from sph_stan.design.outcomes import as_discrete, coded, response_parts
from sph_stan.design.panel_reading import read_panel
from sph_stan.design.request import (
    Request,
    array_request,
    called_nodes,
    formula_request,
    varying_nodes,
)
from sph_stan.design.sample import choose_sample
from sph_stan.design.survey_reading import survey_of, survey_vectors
from sph_stan.design.terms.base import Term, build_matrix, dummies_of
from sph_stan.design.terms.group import code_groups
from sph_stan.design.terms.linear import Linear
from sph_stan.design.terms.smooth import smooths_of
from sph_stan.design.variables import cluster_labels, kept_variables, numeric_variables
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.syntax import Node, label
from sph_stan.formula.terms import Product
from sph_stan.tables.columns import (
    Column,
    Table,
    as_numbers,
    check_finite,
    check_weights,
)

_MISSING = ("drop", "raise")


def from_formula(formula: str, data: Any, *, missing: str = "drop", **given: Any) -> Design:
    """Return the design of a formula. The options are those of `formula_request`."""
    return _build(*formula_request(formula, data, **given), missing)


def from_arrays(X: Any, y: Any, *, missing: str = "drop", **given: Any) -> Design:
    """Return the design of a matrix. The options are those of `array_request`."""
    return _build(*array_request(X, y, **given), missing)


def _build(request: Request, table: Table, by_row: ByRow, missing: str) -> Design:
    """Choose the rows, evaluate and code the terms, and return the design with its encoder."""
    weights, offset, known_se = by_row.weights, by_row.offset, by_row.se is not None
    if not isinstance(missing, str) or missing not in _MISSING:
        hint = suggestion(missing, _MISSING)
        raise InputError(f"missing must be 'drop' or 'raise', not {missing!r}.{hint}")
    if not (request.terms or request.calls or request.intercept):
        raise InputError("The model has neither predictors nor an intercept.")
    vectors = {} if request.y is None else {"y": request.y}
    vectors |= {} if request.failures is None else {"failures": request.failures}
    if weights is not None:
        vectors["weights"] = table.vector(weights, "weights")
        check_weights(vectors["weights"], table.index)
    vectors |= survey_vectors(table, by_row)
    if known_se:
        vectors["se"] = weights_from_se(table, by_row.se)
    panel = read_panel(table, by_row.series_parts, by_row.time) if by_row.is_panel else None
    if panel:
        panel = replace(panel, known_grid=request.grid)
        vectors["series or time"] = np.where(panel.missing, np.nan, 0.0)
    if offset is not None:
        vectors["offset"] = table.vector(offset, "offset")
    if np.any(request.record.unknown):
        vectors["censored"] = np.where(request.record.unknown, np.nan, 0.0)
    predictors = [node for term in request.terms + request.scale_terms for node in term]
    predictors += (called := called_nodes(request.calls + request.scale_calls))
    predictors = list(dict.fromkeys([*predictors, *varying_nodes(request.group_terms)]))
    labelled = [*(term.by for term in request.group_terms), *by_row.absorb]
    labels = {name: read_labels(table, name) for by in labelled for name in by}
    for name, column in labels.items():
        vectors[f"The group {name!r}"] = np.where(column.codes < 0, np.nan, 0.0)
    of_response = response_parts(request.response, request.family) if request.y is None else []
    nodes = [*of_response, *request.offsets, *predictors]
    sample = choose_sample(table, nodes, vectors, request.scope, missing)

    kept = {name: vector[sample.keep] for name, vector in vectors.items()}
    response, outcomes = label(request.response), request.outcomes
    for name, node in zip(("y", "failures"), of_response, strict=False):
        values, outcomes = coded(sample.values[node], None if of_response[1:] else request.family)
        kept[name] = _response_column(values, label(node))
    for node in request.offsets:
        more = _one_column(sample.values[node], f"The offset {label(node)!r}")
        kept["offset"] = kept.get("offset", 0.0) + more
    kept["y"], kind = request.record.of_sample(kept["y"], request.response, sample, request.scope)
    if not request.family:
        _check_varies(kept["y"], kept.get("offset"), response)
    elif kind.unseen.size:
        raise InputError(option("family", request.family) + " does not work with censored cells.")

    variables = {node: describe_variable(node, sample.values[node], table) for node in predictors}

    def linear(products: Sequence[Product], intercept: bool) -> list[Linear]:
        own = replace(request, terms=list(products), intercept=intercept)
        return lay_out(own, variables, sample, len(table.positions))

    intercept = request.intercept or bool(by_row.absorb)  # which the effects then absorb
    terms: list[Term] = [term.compacted() for term in linear(request.terms, intercept)]
    terms = with_called_terms(terms, request.calls, variables, sample, request.scope)
    columns, term_columns = name_columns(terms)
    x = build_matrix(terms, sample.values, len(sample.index))
    if not all(term.main_effect for term in terms):
        check_finite(x, sample.index, "A product of predictors")
    of_scale: list[Term] = [*linear(request.scale_terms, True)]
    of_scale = with_called_terms(of_scale, request.scale_calls, variables, sample, request.scope)
    grouped = code_groups(request.group_terms, labels, sample, linear, known_se)
    by_name = (panel or request.history) and all(
        isinstance(part, str) for part in by_row.series_parts
    )
    encoder = TableEncoder(
        formula=request.formula,
        terms=tuple(terms),
        scope=request.scope,
        offsets=(Node("name", offset),) if isinstance(offset, str) else tuple(request.offsets),
        has_offset="offset" in kept,
        weights_column=weights if isinstance(weights, str) else None,
        named=request.named,
        grid=request.grid,
        se_column=by_row.se if isinstance(by_row.se, str) else None,
        series=tuple(by_row.series_parts) if by_name else None,
        time=by_row.time if isinstance(by_row.time, str) else None,
        scale_terms=tuple(of_scale),
        groupings=tuple(group for _, group in grouped),
    )
    design = Design(
        x=held_as(x, dummies_of(terms)),
        y=kept["y"],
        columns=columns,
        intercept=request.intercept,
        response=response,
        weights=kept.get("se" if known_se else "weights"),
        offset=kept.get("offset"),
        index=sample.index,
        positions=np.flatnonzero(sample.keep),
        n_missing=len(table.index) - len(sample.index) - sample.n_unweighted,
        n_unweighted=sample.n_unweighted,
        encoder=encoder,
        term_columns=term_columns,
        **numeric_variables(terms, sample, request.scope, called),
        scale_x=build_matrix(of_scale, sample.values, len(x)) if of_scale else None,
        scale_columns=name_columns(of_scale)[0],
        **cluster_labels(table, sample.keep, request.record.column),
        groupings=tuple(grouping for grouping, _ in grouped),
        response_kind=kind,
        panel=panel and panel[sample.keep],
        history=request.history,
        known_se=known_se,
        kept=kept_variables(terms, sample, request.scope.columns_in(*predictors, *request.offsets)),
        survey=survey_of(table, by_row, vectors, sample.keep),
        missing_in=sample.missing_in,
        smooths=smooths_of(terms, sample.values),
        scale_smooths=smooths_of(of_scale, sample.values),
    )
    if of_response[1:]:  # Each count is searched for codes, which their share would hide.
        counts = {n.text: np.asarray(sample.values[n]) for n in of_response if n.kind == "name"}
        design = replace(design, sources=design.sources | counts)
    if request.family:
        design = as_discrete(design, request.family, kept.get("failures"), outcomes)
    own = {name: column[design.positions] for name, column in labels.items()}
    return with_absorbed(design, own, by_row.absorb)


def _response_column(values: Column, name: str) -> np.ndarray:
    if isinstance(values, pd.Categorical) and len(labels := values.unique()) == 2:
        raise InputError(
            f"The response {name!r} must hold numbers, but is categorical "
            f"({listing(sorted(labels))}).",
            refit("For a yes or a no", family="binomial"),
        )
    return _one_column(values, f"The response {name!r}")


def _one_column(values: Column, what: str) -> np.ndarray:
    numbers = as_numbers(values, what)
    if numbers.ndim != 1:
        raise InputError(f"{what} must be one column, but has {numbers.shape[1]}.")
    return numbers.copy()


def _check_varies(y: np.ndarray, offset: np.ndarray | None, response: str) -> None:
    """Refuse a response that, less any offset, is constant up to rounding."""
    net = y if offset is None else y - offset
    rounding = 0 if offset is None else 4 * np.finfo(float).eps * np.maximum(abs(y), abs(offset))
    if (net - rounding).max() <= (net + rounding).min():
        what = repr(response) if offset is None else f"{response!r} minus the offset"
        rows = "the only row" if len(y) == 1 else f"all {len(y)} rows"
        raise InputError(
            f"The response {what} is constant ({net[0]:g} in {rows} used), so there is nothing "
            "to explain."
        )
