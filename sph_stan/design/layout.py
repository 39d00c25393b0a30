"""Lay out the columns of a request's terms, and name them."""

from collections import Counter
from collections.abc import Sequence
from math import prod

import numpy as np

from sph_stan.advice import Words
from sph_stan.design.coding import (
    Block,
    Variable,
    block_names,
    block_width,
    code_terms,
    is_wide_factor,
)
from sph_stan.design.design import INTERCEPT
from sph_stan.design.request import Request
from sph_stan.design.sample import Sample
from sph_stan.errors import InputError, listing
from sph_stan.formula.limits import check_size
from sph_stan.formula.syntax import Node, label, source
from sph_stan.formula.terms import Term
from sph_stan.tables.columns import (
    Column,
    Table,
    as_level,
)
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
) -> tuple[list[Block], list[str], dict[str, tuple[str, ...]]]:
    """Return the blocks, their columns' names, and those of each term that has another name."""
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
    term_columns: dict[str, tuple[str, ...]] = {}
    for term, block in coded:
        names, name = block_names(block), _term_name(term)
        blocks.append(block)
        columns += names
        if names != [name]:
            term_columns[name] = (*term_columns.get(name, ()), *names)
    _check_names(columns)
    return blocks, columns, term_columns


def _term_name(term: Term) -> str:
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
