"""New data in the columns of the training design."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.design.compact import held_as
from sph_stan.design.design import Membership, Rows
from sph_stan.design.lagged import (
    lagged_names,
    require_spacing,
    rows_in_time,
    warn_of_unknown_lags,
    with_lagged,
)
from sph_stan.design.panel import Panel
from sph_stan.design.panel_reading import has_values, read_panel
from sph_stan.design.terms.base import Reduced, Term, build_matrix, dummies_of, variables_of
from sph_stan.design.terms.group import Group
from sph_stan.design.terms.linear import Linear
from sph_stan.design.time_grid import TimeGrid
from sph_stan.errors import Finding, InputError, listing, raise_findings
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.scope import Scope
from sph_stan.formula.syntax import Node, label, names_in
from sph_stan.formula.uses import never_computed_with
from sph_stan.tables.columns import (
    Table,
    as_numbers,
    check_finite,
    check_weights,
    column_name,
    is_missing,
    name_rows,
)
from sph_stan.tables.frames import as_array, as_frame, is_table, pandas_index


@dataclass(frozen=True)
class TableEncoder:
    """The encoder of a fit that was made from a formula and a table, or from arrays."""

    formula: str | None
    terms: tuple[Term, ...]
    scope: Scope
    offsets: tuple[Node, ...]  # empty when the training offset was an array
    has_offset: bool
    weights_column: str | None
    named: bool = True  # False when training had a bare array, whose columns go by position
    scale_terms: tuple[Term, ...] = ()
    groupings: tuple[Group, ...] = ()
    absorbed: tuple[Group, ...] = ()
    se_column: str | None = None
    # The columns that name a panel's series, and its time. None if new rows cannot be placed.
    series: tuple[str, ...] | None = None
    time: str | None = None
    grid: TimeGrid | None = None  # of the rows in time, if the formula has lags
    spacing: float | None = None  # what an older fit has in its place

    @property
    def nodes(self) -> list[Node]:
        """The variables of the fixed terms."""
        return list(variables_of(self.terms))

    @property
    def line_nodes(self) -> list[Node]:
        """The variables of the fixed terms, the group terms and the offsets."""
        return [*variables_of([*self.terms, *self.groupings]), *self.offsets]

    @property
    def scale_nodes(self) -> list[Node]:
        return list(variables_of(self.scale_terms))

    def without(self, names: Collection[str]) -> "TableEncoder":
        """Return the encoder of all the columns but these."""

        def reduced(term: Term) -> Term:
            whole = Linear(term.parts) if isinstance(term, Linear) else term  # with its dummies
            omitted = frozenset(names).intersection(term.names())
            return Reduced(whole, omitted) if omitted else term

        return replace(self, terms=tuple(map(reduced, self.terms)))

    def absorbed_codes(self, table: Table) -> np.ndarray | None:
        """Return the places of new rows' absorbed levels, with -1 for one that is not known."""
        codes, first = [], 0
        for factor in self.absorbed:
            for name in set(factor.by) - table.positions.keys():
                if name not in table.index.names:
                    raise InputError(f"The new rows lack {name!r}, whose effects the fit absorbs.")
                table = table.with_column(name, table.index.get_level_values(name))
            own, count = factor.codes(table), len(factor.levels)
            codes.append(np.where((own >= 0) & (own < count), first + own, -1))
            first += count
        return np.column_stack(codes) if codes else None

    def prior_sds(self) -> dict[str, float]:
        return {name: sd for term in self.terms for name, sd in term.prior_sds().items()}

    def table(self, new: Any, offset: Any = None, weights: Any = None) -> Table:
        """Return new data as a table whose columns go by the names that they had in training."""
        return Table(as_frame(new) if self.formula else self._predictors(new, offset, weights))

    def encode(
        self,
        new: Any,
        *,
        offset: Any = None,
        weights: Any = None,
        groups: Collection[str] | None = None,
    ) -> Rows:
        table = self._with_lags(self.table(new, offset, weights))
        x = self._matrix(table, self.terms)
        if offset is not None:
            offset = table.vector(offset, "offset")
            self._question_offset(table, offset)
        elif self.has_offset:
            offset = self._training_offset(table)
        if weights is None and self.weights_column in table.positions:
            weights = self.weights_column
        if weights is None and self.se_column in table.positions:
            weights = weights_from_se(table, self.se_column)
        if weights is not None:
            weights = table.vector(weights, "weights")
            check_weights(weights, table.index)
            check_finite(weights, table.index, "weights")
        if offset is not None:
            check_finite(offset, table.index, "offset")
            x[np.isnan(offset)] = np.nan
        # Only a prediction of the response needs these.
        for_scale = self.scope.columns_in(*self.scale_nodes)
        has_scale = bool(for_scale) and set(for_scale) <= set(table.positions)
        scale_x = self._matrix(table, self.scale_terms) if has_scale else None
        memberships = {
            group.label: Membership(group.codes(table), self._matrix(table, [group]))
            for group in self.groupings
            if groups is None or group.label in groups
        }
        held = held_as(x, dummies_of(self.terms))
        rows = Rows(held, table.index, offset, weights, scale_x, memberships, self.panel(table))
        return replace(rows, absorbed=self.absorbed_codes(table))

    def _with_lags(self, table: Table) -> Table:
        """Add any lagged columns that the table lacks, computed from the new rows themselves."""
        nodes = [*self.line_nodes, *self.scale_nodes]
        if not self.formula or not (names := lagged_names(names_in(*nodes), table)):
            return table
        panel = self.panel(table)
        if panel is None or (self.time and not has_values(table, self.time)):
            raise InputError(
                f"{names[0]} needs the series and time of the new rows. Add those columns, or one "
                f"named {names[0]!r}."
            )
        if self.grid and self.grid.reads(panel.clock):
            panel = replace(panel, known_grid=self.grid)
        require_spacing(panel, self.spacing, names[0])
        history = rows_in_time(panel, table.index, not (self.series or self.time))
        table = with_lagged(table, names, history)
        warn_of_unknown_lags(table, self.scope.needed_in(*nodes), names)
        return table

    def panel(self, table: Table) -> Panel | None:
        """Read the series and time of new rows, if they name their series."""
        if self.series is None or not all(has_values(table, name) for name in self.series):
            return None
        timed = self.time is not None and has_values(table, self.time)
        return read_panel(table, self.series, self.time if timed else None)

    def _evaluate(self, table: Table, nodes: list[Node]) -> tuple[dict[Node, Any], np.ndarray]:
        """Return the values of `nodes` in the complete rows, and which rows those are."""
        columns = table.read(
            self.scope.columns_in(*nodes), never_computed_with(nodes, table.positions)
        )
        complete = np.ones(len(table.index), dtype=bool)
        for name, column in columns.items():
            check_finite(column, table.index, f"Column {name!r}")
        for name in self.scope.needed_in(*nodes):
            complete &= ~is_missing(columns[name])
        if not complete.any():
            return {}, complete
        if not complete.all():
            columns = {name: column[complete] for name, column in columns.items()}
        evaluator = Evaluator(columns, self.scope, training=False)
        values = {node: evaluator.variable(node) for node in nodes}
        for node, value in values.items():
            if node.kind != "name":
                check_finite(value, table.index[complete], label(node))
        return values, complete

    def _matrix(self, table: Table, terms: Sequence[Term]) -> np.ndarray:
        """Return the terms' columns for every row, with NaN throughout an incomplete one."""
        values, complete = self._evaluate(table, list(variables_of(terms)))
        shape = len(complete), len(dummies_of(terms))
        if not complete.any():
            return np.full(shape, np.nan)
        x = build_matrix(terms, values, int(complete.sum()))
        check_finite(x, table.index[complete], "A product of predictors")
        x[is_missing(x)] = np.nan
        if complete.all():
            return x
        padded = np.full(shape, np.nan)
        padded[complete] = x
        return padded

    @property
    def _written_offset(self) -> str:
        return " + ".join(map(label, self.offsets))

    def _question_offset(self, table: Table, offset: np.ndarray) -> None:
        """Warn if an exposure is passed where the fit had a function of it, such as its log."""
        computed = [node for node in self.offsets if node.kind != "name"]
        for name in self.scope.columns_in(*computed):
            if name in table.positions and np.array_equal(table.series(name), offset):
                problem = (
                    f"The offset that you passed is the column {name!r}, but the fit's offset is "
                    f"{self._written_offset}."
                )
                advice = "Leave out " + option("offset") + ", and it is computed from that column."
                raise_findings([Finding("offset", problem, advice, terms=(name,))])

    def _training_offset(self, table: Table) -> np.ndarray:
        """Compute the offset of new rows from the expressions that gave it in training."""
        needed = self.scope.columns_in(*self.offsets)
        if not needed or not set(needed) <= set(table.positions):
            column = f"add {listing(needed)} to the new data, or " if needed else ""
            whole = f" with the values of {self._written_offset}" if needed else ""
            raise InputError(
                f"The fit has an offset, so prediction needs one: {column}pass "
                + option("offset")
                + f"{whole}."
            )
        values, complete = self._evaluate(table, list(self.offsets))
        offset = np.full(len(complete), np.nan)
        offset[complete] = sum(as_numbers(value, "The offset") for value in values.values())
        return offset

    def _predictors(self, new: Any, offset: Any, weights: Any) -> pd.DataFrame:
        """Return new data as a frame for a fit from arrays, matched by name if both have names."""
        names = [node.text for node in self.nodes]
        if isinstance(new, pd.Series):
            if len(names) != 1 or names[0] in new.index.tolist():
                new = as_frame(new)
            else:
                new = new.to_frame(new.name if isinstance(new.name, str) else names[0])
        if is_table(new):
            frame = as_frame(new)
            if self.named or set(names) & set(map(column_name, frame.columns)):
                return frame
        else:
            frame = unnamed_frame(new, pandas_index(offset, weights), one_row=len(names) > 1)
        if frame.shape[1] != len(names):
            raise InputError(
                f"The new data has {frame.shape[1]} columns, but the fit has {len(names)} "
                f"predictors ({listing(names)})."
            )
        return frame.set_axis(names, axis=1)


def weights_from_se(table: Table, se: Any) -> np.ndarray:
    """Return the inverse squares of standard errors, which must be positive and finite."""
    errors = table.vector(se, "se")
    if (bad := (errors <= 0) | np.isinf(errors)).any():
        raise InputError(
            f"se must be positive and finite, and is not in {name_rows(table.index, bad)}."
        )
    return errors**-2.0


def unnamed_frame(values: Any, index: pd.Index | None, *, one_row: bool = False) -> pd.DataFrame:
    """Return a matrix as a frame. A vector is one column, or with `one_row` one row."""
    array = as_array(values, "X")
    if array.ndim > 2:
        raise InputError(f"X must have one or two dimensions, but has shape {array.shape}.")
    if array.ndim < 2:
        array = array.reshape((1, -1) if one_row else (-1, 1))
    if index is not None and len(index) != len(array):
        index = None  # the vector that has the wrong length is named when it is read
    return pd.DataFrame(array, index=index, copy=False)
