"""Which terms of a formula contain which, as a:b contains a."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from sph_stan.design.design import Design
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.terms.base import variables_of
from sph_stan.formula.syntax import label
from sph_stan.tables.factor_labels import Level, number_in

_PIECE = re.compile(r"""`[^`]*`|"[^"]*"|.""", re.DOTALL)


def _split_product(name: str) -> frozenset[Hashable]:
    """Split a term's name, as R writes it, at each colon outside brackets and quotes."""
    factors, depth = [""], 0
    for piece in _PIECE.findall(name):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == ":" and depth == 0:
            factors.append("")
        else:
            factors[-1] += piece
    return frozenset(factors)


def variables_by_term(design: Design) -> dict[str, frozenset[Hashable]]:
    """Return each term's variables. For a fit from R or arrays, they are read from its name."""
    encoder, places = design.encoder, design.columns_by_term()
    if not (isinstance(encoder, TableEncoder) and encoder.formula):
        return {term: _split_product(term) for term in places}
    of_column = [variables_of([term]) for term in encoder.terms for _ in term.names()]
    return {
        term: frozenset(node for place in own for node in of_column[place])
        for term, own in places.items()
    }


def containing_terms(design: Design) -> dict[str, list[str]]:
    """Return, for each term, the interactions that contain it."""
    # A smooth is centred within its level, and so contains no other term.
    variables = variables_by_term(design) | {s.name: frozenset([s.name]) for s in design.smooths}
    products = {term: own for term, own in variables.items() if len(own) > 1}
    return {
        term: [other for other, theirs in products.items() if own < theirs]
        for term, own in variables.items()
    }


def by_level(design: Design, term: str, levels: Sequence[Level] | None) -> dict[str, str]:
    """Return a label for each column of a term, in the order of its factor's levels.

    A level that has no column is a reference, and gets a name that no column has. Without `levels`,
    they come from the formula.
    """
    columns, parts = design.term_columns[term], _split_product(term)
    if levels is None and isinstance(design.encoder, TableEncoder):
        factors = variables_of(design.encoder.terms).values()
        found = [each.levels for each in factors if each.levels and label(each.node) in parts]
        levels = max(found, key=len, default=None)
    if not levels or len(columns) > len(levels):
        return dict(zip(columns, columns, strict=True))
    numbers = [number_in(str(level)) for level in levels]
    ordered = levels if None in numbers else [levels[j] for j in np.argsort(np.array(numbers))]
    rows = dict[str, str]()
    for level in ordered:
        forms = {
            f"{part}{form}" for part in parts for form in (level, f"[{level}]", f"[T.{level}]")
        }
        own = [name for name in columns if forms & _split_product(name)]
        rows |= {own[0]: str(level)} if own else {f"<{level}>": f"{level} (reference)"}
    return rows if set(columns) <= rows.keys() else dict(zip(columns, columns, strict=True))
