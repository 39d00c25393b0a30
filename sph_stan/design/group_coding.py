"""From group terms to a design's groupings, for training and for new rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.design.coding import Block, block_names, build_matrix
from sph_stan.design.design import INTERCEPT, Grouping, Membership
from sph_stan.design.groupings import Key, check_grouping, combine, match_levels, read_labels, shown
from sph_stan.design.sample import Sample
from sph_stan.errors import InputError
from sph_stan.formula.groups import GroupTerm
from sph_stan.tables.columns import Table

MatrixMaker = Callable[[tuple[Block, ...]], np.ndarray]


@dataclass(frozen=True)
class GroupEncoder:
    """What places new rows in one grouping: its columns, its levels and what varies by them."""

    by: tuple[str, ...]
    levels: tuple[Key, ...]
    pieces: tuple[tuple[bool, tuple[Block, ...]], ...]  # each term's intercept and other columns

    @property
    def name(self) -> str:
        return ":".join(self.by)

    def columns(self, matrix: MatrixMaker, n: int) -> np.ndarray:
        """Return the columns that a level's effects multiply, for `n` rows."""
        parts = [(np.ones((n, int(ones))), matrix(blocks)) for ones, blocks in self.pieces]
        return np.hstack([part for pair in parts for part in pair])

    def encode(self, table: Table, matrix: MatrixMaker) -> Membership:
        if absent := [name for name in self.by if name not in table.positions]:
            raise InputError(
                f"The new rows lack the group column {absent[0]!r}. Add it, with a new label for a "
                "level not seen before, or pass "
                + option("groups", False)
                + " for the population's line."
            )
        codes, found = combine([read_labels(table, name) for name in self.by])
        matched = np.append(match_levels(self.name, found, self.levels), -1)
        return Membership(matched[codes], self.columns(matrix, codes.size))


def code_groups(
    terms: Sequence[GroupTerm],
    labels: Mapping[str, pd.Categorical],
    sample: Sample,
    lay_out: Callable[[GroupTerm], list[Block]],
    known_se: bool,
) -> list[tuple[Grouping, GroupEncoder]]:
    """Return each grouping with its encoder. Terms that share their levels become one grouping."""
    together: dict[frozenset[str], list[GroupTerm]] = {}
    for term in dict.fromkeys(terms):
        together.setdefault(frozenset(term.by), []).append(term)
    coded = []
    for same in together.values():
        codes, levels = combine([labels[name][sample.keep] for name in same[0].by])
        pieces = tuple((term.intercept, tuple(lay_out(term))) for term in same)
        names: list[str] = []
        sets: list[int] = []
        for term, (ones, blocks) in zip(same, pieces, strict=True):
            own = [INTERCEPT] * ones + [name for block in blocks for name in block_names(block)]
            sets += [len(names) + (0 if term.correlated else k) for k in range(len(own))]
            names += own
        encoder, n = GroupEncoder(same[0].by, tuple(levels), pieces), codes.size
        columns = encoder.columns(partial(build_matrix, values=sample.values, n=n), n)
        rows = Membership(codes, columns)
        grouping = Grouping(encoder.name, tuple(map(shown, levels)), (*names,), (*sets,), rows)
        check_grouping(grouping, known_se)
        coded.append((grouping, encoder))
    return coded
