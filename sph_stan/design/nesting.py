"""Which terms of a formula contain which, as a:b contains a."""

import re
from collections.abc import Hashable

from sph_stan.design.design import Design
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.terms.base import variables_of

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
    variables = variables_by_term(design)
    products = {term: own for term, own in variables.items() if len(own) > 1}
    return {
        term: [other for other, theirs in products.items() if own < theirs]
        for term, own in variables.items()
    }
