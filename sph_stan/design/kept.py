"""The variables of a fit's rows, and the design at other values of them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.compact import held_as
from sph_stan.design.design import Design, Rows
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.terms.base import (
    Reduced,
    Term,
    Variable,
    build_matrix,
    dummies_of,
    variables_of,
)
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.functions import FACTORS
from sph_stan.formula.syntax import Node, label
from sph_stan.tables.columns import Column, Table

_NEW = 2**40  # a code past any level


def _main_effects(design: Design, encoder: TableEncoder) -> Iterator[tuple[str, Column]]:
    """Yield the name and values of each variable that the design's own columns hold."""
    end = 0
    for term in encoder.terms:
        start, end = end, end + len(term.names())
        if not (variable := term.main_effect) or variable.width:
            continue
        node = variable.node.args[0] if _is_made_a_factor(variable) else variable.node
        if node.kind == "name" and not variable.levels:
            yield node.text, design.x[:, start]
        elif node.kind == "name" and design.kept is None:
            codes = np.asarray(design.x[:, start:end]) @ np.arange(variable.size)[start - end :]
            yield node.text, pd.Categorical.from_codes(codes.astype(int), list(variable.levels))


def _is_made_a_factor(variable: Variable) -> bool:
    return bool(variable.levels) and variable.node.kind == "call" and variable.node.text in FACTORS


class Variables:
    """The table's `columns` that the formula's fixed terms use, by name."""

    def __init__(self, design: Design, *, keeps_levels: bool = False) -> None:
        """With `keeps_levels`, rows at other values stay in their own levels of any groups."""
        self.keeps_levels = keeps_levels
        assert isinstance(design.encoder, TableEncoder)
        self.design, self.encoder = design, design.encoder
        scope = self.encoder.scope
        known = design.sources | dict(_main_effects(design, self.encoder)) | (design.kept or {})
        self.names, self.columns = scope.columns_in(*self.encoder.nodes), known
        if lost := [name for name in self.names if name not in known]:
            raise InputError(
                f"This fit was saved by an earlier release, and lacks the values of "
                f"{listing(lost)}. Fit it again, or use predict() on the data."
            )

    @property
    def absorbed(self) -> set[str]:
        """The variables of the absorbed factors, and of the columns that those absorb."""
        reduced = (term for term in self.encoder.terms if isinstance(term, Reduced))
        uses = (self.encoder.scope.columns_in(*variables_of([term])) for term in reduced)
        return {name for own in (*uses, *(f.by for f in self.encoder.absorbed)) for name in own}

    def named(self, wanted: Any) -> str:
        """Return the variable that `wanted` names, itself or through a term made from it."""
        columns_in = self.encoder.scope.columns_in
        known = {label(node): columns_in(node)[0] for node in self.encoder.nodes}
        known |= {name: name for name in self.names}
        if not isinstance(wanted, str) or wanted not in known:
            hint = suggestion(wanted, known) or f" It has {listing(self.names, 8) or 'none'}."
            if wanted in [grouping.name for grouping in self.design.groupings]:
                hint = " For the levels of a group term, see group_effects()."
            raise InputError(f"The fit has no predictor {wanted!r}.{hint}")
        if not self.encoder.formula:  # all that shows a derived column is its name
            word = re.compile(rf"(?<![\w.]){re.escape(wanted)}(?![\w.])")
            tied = [other for other in self.names if other != wanted and word.search(other)]
            if tied := tied + [
                term for term, own in self.design.term_columns.items() if wanted in own
            ]:
                raise InputError(
                    f"{wanted!r} is also part of {listing(tied)}, which a fit without a formula "
                    "cannot compute anew. Use predict() instead."
                )
        return known[wanted]

    def is_factor(self, name: str) -> bool:
        """Return whether a variable has levels, if only because the formula makes it a factor."""
        return isinstance(self.columns[name], pd.Categorical) or any(
            _is_made_a_factor(variable) and node.args[0] == Node("name", name)
            for node, variable in variables_of(self.encoder.terms).items()
        )

    def distinct(self, name: str, rows: np.ndarray) -> Column:
        """Return a variable's distinct values in those rows, in the order of the fit's levels."""
        column = self.columns[name][rows]
        if isinstance(column, pd.Categorical):
            return column[np.unique(column.codes, return_index=True)[1]]
        return column[np.unique(np.asarray(column), return_index=True)[1]]

    def read(self, name: str, values: Any) -> Column:
        """Read the values that a user gives for a variable, and refuse missing ones."""
        listed = list(values) if np.ndim(values) else [values]
        column = Table(pd.DataFrame({name: listed})).read([name])[name]
        if not len(column) or pd.isna(column).any():
            raise InputError(f"at needs values of {name!r}, and none may be missing.")
        return column

    def evaluate(self, node: Node, columns: Mapping[str, Column]) -> Column:
        return Evaluator(columns, self.encoder.scope, training=False).variable(node)

    def at(self, rows: np.ndarray, changes: Mapping[str, Column]) -> Rows:
        """Return some rows of the design with variables changed, as members of new group levels.

        A change has one value, or one for each row.
        """
        n, encoder, own = rows.size, self.encoder, self.design.rows[rows]
        changed = {
            name: v[np.zeros(n, dtype=int)] if len(v) == 1 else v for name, v in changes.items()
        }

        def value(node: Node) -> Column:
            names = encoder.scope.columns_in(node)
            used = {k: changed[k] if k in changed else self.columns[k][rows] for k in names}
            return self.evaluate(node, used)

        def matrix(terms: Sequence[Term]) -> np.ndarray:
            return build_matrix(terms, {node: value(node) for node in variables_of(terms)}, n)

        def anew(terms: Sequence[Term], old: Any) -> Any:
            """Compute these terms again if they use a changed variable, and if that can be done."""
            names = set(encoder.scope.columns_in(*variables_of(terms)))
            return matrix(terms) if changed.keys() & names and names <= set(self.columns) else old

        x = held_as(matrix(encoder.terms), dummies_of(encoder.terms))
        memberships = {
            name: m if self.keeps_levels else replace(m, codes=np.full(n, _NEW))
            for name, m in own.memberships.items()
        }
        for group in encoder.groupings:
            old = memberships[group.label]
            memberships[group.label] = replace(old, columns=anew([group], old.columns))
        scale_x = anew(encoder.scale_terms, own.scale_x)
        offset = own.offset
        if changed.keys() & encoder.scope.columns_in(*encoder.offsets):
            offset = np.sum([value(node) for node in encoder.offsets], axis=0)
        return replace(own, x=x, offset=offset, scale_x=scale_x, memberships=memberships)
