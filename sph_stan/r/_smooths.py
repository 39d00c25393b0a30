"""The Python end of s() in R. R keeps what a call has learned as a recipe, which is JSON."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.design import Design
from sph_stan.design.layout import describe_variable
from sph_stan.design.smooths import Smooth, check_arguments, refuse_misplaced
from sph_stan.design.terms.base import Values, build_matrix
from sph_stan.design.terms.smooth import SmoothTerm, without_overlaps
from sph_stan.formula.syntax import Node
from sph_stan.r import _matrix
from sph_stan.r._reports import check_method, table_for_r
from sph_stan.reports import smooth_data
from sph_stan.reports.analysis import Analysis
from sph_stan.tables.columns import Table


def check(written: str, name: str, added: bool, keywords: list[str]) -> None:
    if name != "s" or not added:
        refuse_misplaced(name, written)
    check_arguments(written, keywords.count(""), list(filter(None, keywords)))


def _call(variable: str, by: str | None, options: dict[str, Any] | None = None) -> Node:
    """Return the call. R has evaluated its options, so each stands under its own name."""
    keywords = {name: name for name in options or ()} | ({"by": by} if by else {})
    given = (Node("keyword", key, (Node("name", name),)) for key, name in keywords.items())
    return Node("call", "s", (Node("name", variable), *given))


def _values(call: Node, x: np.ndarray, by: dict[str, Any] | None) -> Values:
    node, *factor = SmoothTerm.inputs(call)
    return {node: x} | {each: _matrix.as_table({"by": by}).read(["by"])["by"] for each in factor}


def _learned(
    variable: str, x: np.ndarray, by_name: str | None, by: Any, options: Any, has_line: bool
) -> list[SmoothTerm]:
    options = dict(options)
    call = _call(variable, by_name, options)
    values, table = _values(call, x, by), Table(pd.DataFrame())
    variables = {node: describe_variable(node, own, table) for node, own in values.items()}
    terms: Any = SmoothTerm.made(call, values, variables, lambda node: options[node.text])
    if not has_line:  # R has kept x itself, as it is in a product.
        terms[0] = replace(terms[0], state=terms[0].state | {"centre": None})
    return terms


def learn(requests: list[dict[str, Any]]) -> list[str]:
    """Return the recipe of each call of s() in a formula."""
    by_call = [_learned(**request) for request in requests]
    kept = without_overlaps([term for own in by_call for term in own])
    return [
        json.dumps([request["variable"], request["by_name"], [t.state for t in own if t in kept]])
        for request, own in zip(requests, by_call, strict=True)
    ]


def _terms(recipe: str) -> list[SmoothTerm]:
    variable, by, states = json.loads(recipe)
    return [SmoothTerm(_call(variable, by), state) for state in states]


def _suffixes(term: SmoothTerm) -> list[str]:
    """Return what follows the call in the names of a curve's columns, much as in mgcv."""
    level = "".join(f":{f.node.text}{f.levels[term.state['level']]}" for f in term.variables[1:])
    return [f"{level}.{j + 1}" for j in range(term.width)]


def columns(recipe: str, x: np.ndarray, by: dict[str, Any] | None) -> dict[str, Any]:
    terms = _terms(recipe)
    values = build_matrix(terms, _values(terms[0].call, x, by), x.size)
    return {"values": values, "suffixes": [name for term in terms for name in _suffixes(term)]}


def _described(sent: list[dict[str, Any]] | None, used: np.ndarray) -> tuple[Smooth, ...]:
    found = []
    for call in sent or ():
        for term in _terms(call["recipe"]):
            smooth = term.described(_values(term.call, call["x"], call["by"]))[used]
            found.append(replace(smooth, columns=(*(call["term"] + s for s in _suffixes(term)),)))
    return tuple(found)


def with_smooths(design: Design, model: dict[str, Any], used: np.ndarray) -> Design:
    """Give the design its smooths, each as a term of its own. An earlier sphstan sends none."""
    smooths = _described(model.get("smooths"), used)
    owners = {smooth.columns[0] for smooth in smooths}
    spans = {term: own for term, own in design.term_columns.items() if own[0] not in owners}
    return replace(
        design,
        smooths=smooths,
        scale_smooths=_described(model.get("scale_smooths"), used),
        term_columns=spans | {smooth.name: smooth.columns for smooth in smooths},
    )


def smoothed_variables(model: dict[str, Any]) -> dict[str, tuple[str, np.ndarray]]:
    """Return the name and values of each smooth's variable, by R's name for its term."""
    sent = model.get("smooths") or ()
    return {call["term"]: (json.loads(call["recipe"])[0], call["x"]) for call in sent}


def table(fit: Analysis, method: str | None, cluster: Any = None) -> dict[str, Any]:
    check_method(fit, method)
    return table_for_r(fit.smooths(method, cluster))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "check_smooth": check,
    "learn_smooths": learn,
    "smooth_columns": columns,
    "smooths": table,
    "usual_kind": smooth_data.usual_kind,
    "centiles": smooth_data.centiles,
}
