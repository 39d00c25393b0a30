"""Lay out the columns of a request's terms, and name them."""

from collections import Counter
from collections.abc import Sequence
from math import prod

import numpy as np

from sph_stan.advice import Words
from sph_stan.design.design import INTERCEPT
from sph_stan.design.request import Request
from sph_stan.design.sample import Sample
from sph_stan.design.terms.base import TERMS, Term, Variable
from sph_stan.design.terms.linear import Linear, code_terms
from sph_stan.design.terms.smooth import without_overlaps
from sph_stan.errors import InputError, listing
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.limits import check_size
from sph_stan.formula.scope import Scope
from sph_stan.formula.syntax import Node, label, source
from sph_stan.formula.terms import Product
from sph_stan.tables.columns import Column, Table
from sph_stan.tables.factor_labels import as_level
from sph_stan.tables.text_columns import check_fit_for_factor

_FEWEST_ROWS_OF_AN_ID = 10


def describe_variable(node: Node, values: Column, table: Table) -> Variable:
    """Return a variable's levels or width, and refuse a factor that is constant or like an id."""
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


def lay_out(
    request: Request, variables: dict[Node, Variable], sample: Sample, given: int
) -> list[Linear]:
    """Return the linear terms of the request's products, and refuse a design that is too large."""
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
    terms, width, held = [], 0, 0
    for term in code_terms(request.terms, variables, sum_to_one, request.intercept):
        width, held = width + term.width, held + len(term.compacted().dummies)
        check_size(width, n if held == width else 1, cause, given=given)
        check_size(held, n, cause, given=given)
        terms.append(term)
    return terms


def name_columns(terms: Sequence[Term]) -> tuple[tuple[str, ...], dict[str, tuple[str, ...]]]:
    """Return the columns' names, and those of each formula term that has another name."""
    columns, term_columns = list[str](), dict[str, tuple[str, ...]]()
    for term in terms:
        columns += (names := term.names())
        if names != [term.label]:
            term_columns[term.label] = (*term_columns.get(term.label, ()), *names)
    _check_names(columns)
    return tuple(columns), term_columns


def with_called_terms(
    terms: Sequence[Term],
    calls: Sequence[Node],
    variables: dict[Node, Variable],
    sample: Sample,
    scope: Scope,
) -> list[Term]:
    """Return the terms, and after them those that the calls to `TERMS` make of the sample."""
    constant = Evaluator({}, scope, training=False).value
    made = (TERMS[call.text].made(call, sample.values, variables, constant) for call in calls)
    return without_overlaps([*terms, *(term for own in made for term in own)])


def _term_name(term: Product) -> str:
    return ":".join(map(label, term))


def _check_names(columns: Sequence[str]) -> None:
    """Refuse a repeated column name, or one that is the intercept's."""
    if INTERCEPT in columns:
        raise InputError(
            Words(f"The name {INTERCEPT!r}", r=f'The name "{INTERCEPT}"')
            + " is kept for the model's own intercept. Drop or rename that column."
        )
    repeated = [name for name, count in Counter(columns).items() if count > 1]
    if repeated:
        raise InputError(f"Two terms would both be named {listing(repeated)}. Rename a column.")
