"""From variables to the columns of the design: contrasts, products and their names."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from sph_stan.design.compact import FEWEST_WIDE_LEVELS
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.functions import factor
from sph_stan.formula.syntax import Node, label
from sph_stan.formula.terms import Term
from sph_stan.tables.columns import Column, Level, as_numbers
from sph_stan.tables.factor_labels import Spellings, find_levels


@dataclass(frozen=True)
class Variable:
    """A number per row, a factor (with `levels`) or a basis (with `width` columns)."""

    node: Node
    levels: tuple[Level, ...] | None = None
    width: int | None = None

    @property
    def size(self) -> int:
        return len(self.levels) if self.levels else self.width or 1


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


Block = tuple[Part, ...]  # every product of one column from each part


def code_terms(
    terms: Sequence[Term],
    variables: Mapping[Node, Variable],
    sum_to_one: Collection[Node],
    intercept: bool,
) -> Iterator[tuple[Term, Block]]:
    """Yield each term with each of its blocks, leaving out whatever earlier terms already span.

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
            yield term, tuple(Part(variables[node], piece.get(node, False)) for node in used)


def _merge(pieces: list[dict[Node, bool]], node: Node) -> list[dict[Node, bool]]:
    """Merge each pair of pieces that differ only by this factor into one with all its levels."""
    remaining = {frozenset(piece.items()): piece for piece in pieces}
    for key, piece in list(remaining.items()):
        if piece.get(node) and remaining.pop(key - {(node, True)}, None) is not None:
            piece[node] = False
    return list(remaining.values())


def block_width(block: Block) -> int:
    return prod(part.variable.size - part.drop_first for part in block)


def block_names(block: Block) -> list[str]:
    """Return the names of a block's columns. The first part varies fastest, as in R."""
    return [":".join(names[::-1]) for names in product(*(part.names() for part in block[::-1]))]


def is_wide_factor(block: Block) -> bool:
    """Return whether a block is one factor with enough levels to be held as codes."""
    return len(block) == 1 and len(block[0].variable.levels or ()) >= FEWEST_WIDE_LEVELS


def dummy_counts(blocks: Sequence[Block], *, compact: bool) -> tuple[int, ...]:
    """Return how many dummies each column of `build_matrix` stands for, or 0 for a plain one."""
    counts: list[int] = []
    for block in blocks:
        width = block_width(block)
        counts += [width] if compact and is_wide_factor(block) else [0] * width
    return tuple(counts)


def build_matrix(
    blocks: Sequence[Block], values: Mapping[Node, Column], n: int, *, compact: bool = False
) -> np.ndarray:
    """Return the blocks' columns, written one by one into an array so as to copy the data once.

    With `compact`, a wide factor gets one column of codes.
    """
    x = np.empty((n, len(dummy_counts(blocks, compact=compact))), order="F")
    place = 0
    with np.errstate(all="ignore"):
        for block in blocks:
            as_codes = compact and is_wide_factor(block)
            for column in (
                [_dummy_codes(block[0], values)] if as_codes else _products(block, values)
            ):
                x[:, place] = column
                place += 1
    return x


def _dummy_codes(part: Part, values: Mapping[Node, Column]) -> np.ndarray:
    """Return the dummy that is 1 in each row: -1 for the reference level, and NaN if missing."""
    node, levels = part.variable.node, part.variable.levels or ()
    codes = _level_codes(factor(values[node]), levels, repr(label(node)))
    return np.where(codes < 0, np.nan, codes - part.drop_first)


def _products(block: Block, values: Mapping[Node, Column]) -> Iterator[np.ndarray]:
    """Yield a block's columns, in the order of `block_names`."""
    for last in _columns(block[-1], values[block[-1].variable.node]):
        if len(block) == 1:
            yield last
        else:
            yield from (rest * last for rest in _products(block[:-1], values))


def _columns(part: Part, values: Column) -> Iterator[np.ndarray]:
    """Yield the columns of one part: a factor's dummies, a basis or the variable itself."""
    variable, name = part.variable, repr(label(part.variable.node))
    if variable.levels:
        codes = _level_codes(factor(values), variable.levels, name)
        unknown = np.where(codes < 0, np.nan, 0.0)
        yield from ((codes == code) + unknown for code in range(part.drop_first, variable.size))
        return
    numbers = as_numbers(values, name)
    if numbers.shape[1:] != ((variable.width,) if variable.width else ()):
        raise InputError(f"{name} does not give the {variable.size} columns that it was fit with.")
    yield from numbers.T[part.drop_first :] if variable.width else [numbers]


def _level_codes(values: pd.Categorical, levels: Sequence[Level], name: str) -> np.ndarray:
    """Return each row's place among the fit's levels, or -1 if missing. Refuse unseen levels."""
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
