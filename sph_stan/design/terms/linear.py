"""Linear terms: variables, contrasts and their products, and a wide factor held as codes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np

from sph_stan.design.compact import FEWEST_WIDE_LEVELS
from sph_stan.design.terms.base import Term, Values, Variable
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.functions import factor
from sph_stan.formula.syntax import Node, label
from sph_stan.formula.terms import Product
from sph_stan.tables.columns import Column, as_numbers
from sph_stan.tables.factor_labels import Spellings, find_levels


class Part(NamedTuple):
    """One variable of a product, and whether its first level or column is dropped."""

    variable: Variable
    drop_first: bool = False

    def names(self) -> list[str]:
        name, levels, width = label(self.variable.node), self.variable.levels, self.variable.width
        if levels:
            mark = "T." if self.drop_first else ""
            return [f"{name}[{mark}{level}]" for level in levels[self.drop_first :]]
        return [f"{name}[{k + 1}]" for k in range(self.drop_first, width)] if width else [name]


@dataclass(frozen=True)
class Linear(Term):
    """Every product of one column from each part. The first part varies fastest, as in R."""

    parts: tuple[Part, ...]
    written: Product = field(default=(), compare=False)  # the product that it is all or part of

    @property
    def label(self) -> str:
        return ":".join(map(label, self.written))

    @property
    def variables(self) -> list[Variable]:
        return [part.variable for part in self.parts]

    @property
    def width(self) -> int:
        return prod(part.variable.size - part.drop_first for part in self.parts)

    @property
    def dummies(self) -> tuple[int, ...]:
        return (0,) * self.width

    @property
    def main_effect(self) -> Variable | None:
        return None if self.parts[1:] else self.parts[0].variable

    def names(self) -> list[str]:
        return [":".join(own[::-1]) for own in product(*map(Part.names, self.parts[::-1]))]

    def columns(self, values: Values) -> Iterator[np.ndarray]:
        return _products(self.parts, values)

    def compacted(self) -> "Linear":
        """Return the term as a wide factor, if it is one factor with enough levels."""
        is_wide = not self.parts[1:] and len(self.parts[0].variable.levels) >= FEWEST_WIDE_LEVELS
        return WideFactor(self.parts, self.written) if is_wide else self


class WideFactor(Linear):
    """A factor whose one column holds the dummy that is 1, or -1 for the reference level."""

    @property
    def dummies(self) -> tuple[int, ...]:
        return (self.width,)

    def columns(self, values: Values) -> Iterator[np.ndarray]:
        ((variable, drop_first),) = self.parts
        codes = level_codes(values[variable.node], variable)
        yield np.where(codes < 0, np.nan, codes - drop_first)


def code_terms(
    terms: Sequence[Product],
    variables: Mapping[Node, Variable],
    sum_to_one: Collection[Node],
    intercept: bool,
) -> Iterator[Linear]:
    """Yield the terms of each product, leaving out whatever earlier terms already span.

    The columns of a factor sum to one, so a term with factors a and b spans four pieces: the
    constant, a's contrasts, b's, and their products. The term keeps the pieces that are new, and
    merges two that differ in one factor into that factor's full set of levels. This is the
    algorithm of patsy and formulaic.
    """
    spanned: set[frozenset[Node]] = {frozenset()} if intercept else set()
    for term in terms:
        factors = [node for node in term if node in sum_to_one]
        numeric = frozenset(term).difference(factors)
        pieces: list[dict[Node, bool]] = []  # whether each factor in it drops its first level
        for size in range(len(factors) + 1):
            for subset in combinations(factors, size):
                if numeric.union(subset) not in spanned:
                    spanned.add(numeric.union(subset))
                    pieces.append(dict.fromkeys(subset, True))
        for node in factors:
            pieces = _merge(pieces, node)
        for piece in pieces:
            used = [node for node in term if node in numeric or node in piece]
            parts = tuple(Part(variables[node], piece.get(node, False)) for node in used)
            yield Linear(parts, term)


def _merge(pieces: list[dict[Node, bool]], node: Node) -> list[dict[Node, bool]]:
    """Merge each pair of pieces that differ only by this factor into one with all its levels."""
    remaining = {frozenset(piece.items()): piece for piece in pieces}
    for key, piece in list(remaining.items()):
        if piece.get(node) and remaining.pop(key - {(node, True)}, None) is not None:
            piece[node] = False
    return list(remaining.values())


def _products(parts: tuple[Part, ...], values: Values) -> Iterator[np.ndarray]:
    for last in _columns(parts[-1], values[parts[-1].variable.node]):
        yield from (rest * last for rest in _products(parts[:-1], values)) if parts[1:] else [last]


def _columns(part: Part, values: Column) -> Iterator[np.ndarray]:
    """Yield the columns of one part: a factor's dummies, a basis or the variable itself."""
    variable, name = part.variable, repr(label(part.variable.node))
    if variable.levels:
        codes = level_codes(values, variable)
        unknown = np.where(codes < 0, np.nan, 0.0)
        yield from ((codes == code) + unknown for code in range(part.drop_first, variable.size))
        return
    numbers = as_numbers(values, name)
    if numbers.shape[1:] != ((variable.width,) if variable.width else ()):
        raise InputError(f"{name} does not give the {variable.size} columns that it was fit with.")
    yield from numbers.T[part.drop_first :] if variable.width else [numbers]


def level_codes(column: Column, variable: Variable) -> np.ndarray:
    """Return each row's place among the fit's levels, or -1 if missing. Refuse unseen levels."""
    values, levels, name = factor(column), variable.levels, repr(label(variable.node))
    found = values.categories.tolist()
    places = find_levels(found, levels, absent=-2)
    if (places == -2).any():
        others = np.intersect1d(np.flatnonzero(places == -2), values.codes)
        find = Spellings(levels, name).find
        places[others] = find_levels([find(found[code]) for code in others], levels, absent=-2)
    codes = np.append(places, -1)[values.codes]
    if (codes == -2).any():
        unseen = [found[code] for code in np.unique(values.codes[codes == -2])]
        hint = suggestion(unseen[0], [level for level in levels if isinstance(level, str)])
        raise InputError(
            f"{name} has the unseen level {listing(unseen)}. The fit knows only "
            f"{listing(levels, 10)}.{hint}"
        )
    return codes
