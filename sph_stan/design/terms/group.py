"""Group terms, whose coefficients vary by level."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.design.design import INTERCEPT, Grouping, Membership
from sph_stan.design.groupings import Key, check_grouping, combine, match_levels, read_labels, shown
from sph_stan.design.sample import Sample
from sph_stan.design.terms.base import Term, Values, Variable, build_matrix
from sph_stan.design.terms.linear import Linear
from sph_stan.errors import InputError
from sph_stan.formula.groups import GroupTerm
from sph_stan.formula.terms import Product
from sph_stan.tables.columns import Table


@dataclass(frozen=True)
class Group(Term):
    """The columns whose coefficients vary by the levels of one grouping."""

    by: tuple[str, ...]
    levels: tuple[Key, ...]
    pieces: tuple[tuple[bool, tuple[Linear, ...]], ...]  # each bar's intercept and other terms

    @property
    def label(self) -> str:
        return ":".join(self.by)

    @property
    def variables(self) -> list[Variable]:
        return [each for _, terms in self.pieces for term in terms for each in term.variables]

    def names(self) -> list[str]:
        return [name for piece in self.pieces for name in _names(*piece)]

    def columns(self, values: Values) -> Iterator[np.ndarray | float]:
        for ones, terms in self.pieces:
            yield from [1.0] * ones
            yield from (column for term in terms for column in term.columns(values))

    def codes(self, table: Table) -> np.ndarray:
        """Return the level of each new row, as `Membership` holds it."""
        if absent := [name for name in self.by if name not in table.positions]:
            raise InputError(
                f"The new rows lack the group column {absent[0]!r}. Add it, with a new label for a "
                "level not seen before, or pass "
                + option("groups", False)
                + " for the population's line."
            )
        codes, found = combine([read_labels(table, name) for name in self.by])
        return np.append(match_levels(self.label, found, self.levels), -1)[codes]


def _names(ones: bool, terms: tuple[Linear, ...]) -> list[str]:
    return [INTERCEPT] * ones + [name for term in terms for name in term.names()]


def code_groups(
    terms: Sequence[GroupTerm],
    labels: Mapping[str, pd.Categorical],
    sample: Sample,
    lay_out: Callable[[Sequence[Product], bool], list[Linear]],
    known_se: bool,
) -> list[tuple[Grouping, Group]]:
    """Return each grouping with its term. Terms that share their levels become one grouping."""
    together: dict[frozenset[str], list[GroupTerm]] = {}
    for term in dict.fromkeys(terms):
        together.setdefault(frozenset(term.by), []).append(term)
    coded = []
    for same in together.values():
        codes, levels = combine([labels[name][sample.keep] for name in same[0].by])
        pieces = tuple(
            (term.intercept, tuple(lay_out(term.terms, term.intercept))) for term in same
        )
        sets: list[int] = []
        for term, piece in zip(same, pieces, strict=True):
            sets += [len(sets) + k * (not term.correlated) for k in range(len(_names(*piece)))]
        group = Group(same[0].by, tuple(levels), pieces)
        rows = Membership(codes, build_matrix([group], sample.values, codes.size))
        grouping = Grouping(group.label, (*map(shown, levels),), (*group.names(),), (*sets,), rows)
        check_grouping(grouping, known_se)
        coded.append((grouping, group))
    return coded
