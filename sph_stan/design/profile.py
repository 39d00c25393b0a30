"""Rows in which one predictor varies and the others are held typical.

A design keeps columns and not its table, so each variable is first read back from them.
"""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sph_stan.design.coding import Block, Part, block_width, build_matrix
from sph_stan.design.design import Design
from sph_stan.design.encoder import TableEncoder
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.syntax import Node, label
from sph_stan.tables.columns import Column

GRID_POINTS = 101


@dataclass(frozen=True)
class Profile:
    name: str
    values: np.ndarray  # (rows,) of the predictor; for a factor, the number of the level
    x: np.ndarray  # (rows, p) the design at those values, with the others held typical
    grid: np.ndarray  # (points,) rising values of the predictor
    grid_x: np.ndarray  # (points, p)
    levels: list[str] | None = None


def _from_columns(part: Part, columns: np.ndarray) -> Column:
    """A variable's values from its own columns. A dropped first one is what the others leave."""
    if part.drop_first:
        columns = np.column_stack([1 - columns.sum(axis=1), columns])
    if part.variable.levels:
        return pd.Categorical.from_codes(columns.argmax(axis=1), list(part.variable.levels))
    return columns if part.variable.width else columns[:, 0]


def _read_back(blocks: tuple[Block, ...], x: np.ndarray) -> dict[Node, Column]:
    values, start = dict[Node, Column](), 0
    for block in blocks:
        columns, start = x[:, start : start + block_width(block)], start + block_width(block)
        # The first part varies fastest.
        sizes = [block_width((part,)) for part in block]
        cells = columns.reshape(len(x), *sizes, order="F")
        for axis, part in enumerate(block, 1):
            others = [other for other in block if other is not part]
            if all(other.variable.levels and not other.drop_first for other in others):
                summed = np.moveaxis(cells, axis, 1).reshape(len(x), sizes[axis - 1], -1).sum(-1)
                values.setdefault(part.variable.node, _from_columns(part, summed))
    return values


class Profiler:
    """For some `rows` of a design."""

    def __init__(self, design: Design, rows: np.ndarray) -> None:
        assert isinstance(design.encoder, TableEncoder)
        self.design, self.encoder, self.rows = design, design.encoder, rows
        self.values = _read_back(self.encoder.blocks, np.asarray(design.x[rows]))
        self.sources = {node: self.encoder.scope.columns_in(node) for node in self.encoder.nodes}
        if lost := [label(node) for node in self.sources if node not in self.values]:
            raise InputError(
                f"The 'line' plot needs a main effect of {listing(lost)}, which is only in an "
                "interaction. Draw the line from predict() instead."
            )

    def _evaluate(self, node: Node, name: str, values: np.ndarray) -> Column:
        return Evaluator({name: values}, self.encoder.scope, training=False).variable(node)

    def _raw(self, name: str, nodes: list[Node]) -> np.ndarray | None:
        """The table's numeric column, if the fit has one that gives all of `nodes`."""
        plain = self.values.get(Node("name", name))
        if isinstance(plain, np.ndarray):
            return plain
        numeric = [node for node in nodes if isinstance(self.values[node], np.ndarray)]
        for candidate in self.design.measured[self.rows].T if numeric else ():
            with suppress(InputError):
                pairs = [(self._evaluate(n, name, candidate), self.values[n]) for n in numeric]
                if all(np.allclose(a, b, 1e-8, 1e-12 * np.abs(b).max()) for a, b in pairs):
                    return candidate
        return None

    def _typical_row(self, nodes: list[Node]) -> int:
        """One at the median, or in the commonest level. It serves all nodes of one column."""
        lead, names = self.values[nodes[0]], self.sources[nodes[0]]
        if not isinstance(lead, np.ndarray):
            return int(np.argmax(lead.codes == np.bincount(lead.codes).argmax()))
        raw = self._raw(names[0], nodes) if len(names) == 1 else None
        measure = lead.reshape(len(lead), -1)[:, 0] if raw is None else raw
        return int(np.argsort(measure, kind="stable")[(measure.size - 1) // 2])

    def _matrix(self, varying: dict[Node, Column], count: int) -> np.ndarray:
        together: dict[tuple[str, ...], list[Node]] = {}
        for node in self.sources.keys() - varying.keys():
            together.setdefault(tuple(self.sources[node]), []).append(node)
        held: dict[Node, Column] = {}
        for nodes in together.values():
            row = np.full(count, self._typical_row(sorted(nodes, key=label)))
            held |= {node: self.values[node][row] for node in nodes}
        return build_matrix(self.encoder.blocks, held | varying, count)

    def _nodes_of(self, wanted: str | None) -> tuple[str, list[Node]]:
        """The column that is meant, by its name or that of a term, and all that is made from it."""
        known = {label(node): names[0] for node, names in self.sources.items()}
        known |= {name: name for names in self.sources.values() for name in names}
        if not known:
            raise InputError("The 'line' plot needs a predictor, and the fit has none.")
        if wanted is not None and wanted not in known:
            hint = suggestion(wanted, known) or f" It has {listing(list(known), 8)}."
            raise InputError(f"The fit has no predictor {wanted!r}.{hint}")
        name = next(iter(known.values())) if wanted is None else known[wanted]
        nodes = [node for node, names in self.sources.items() if name in names]
        tied = [label(node) for node in nodes if len(self.sources[node]) > 1]
        if len(nodes) == 1 and wanted in (None, *tied):
            columns = set(self.sources[nodes[0]])
            shared = sum(not columns.isdisjoint(names) for names in self.sources.values()) > 1
            tied = tied if shared else []
        if not self.encoder.formula:  # all that shows a derived column is its name
            word = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])")
            tied = [other for other in self.design.columns if other != name and word.search(other)]
            tied += [term for term, columns in self.design.groups.items() if name in columns]
        if tied:
            raise InputError(
                f"{name!r} is also part of {listing(tied)}, which the 'line' plot cannot compute "
                "anew. Draw the line from predict() instead."
            )
        return name, nodes

    def profile(self, wanted: str | None, sound: np.ndarray) -> Profile:
        """The grid spans the rows that are `sound`."""
        name, nodes = self._nodes_of(wanted)
        own = {node: self.values[node] for node in nodes}
        x, raw = self._matrix(own, self.rows.size), self._raw(name, nodes)
        if raw is not None:
            grid = np.linspace(raw[sound].min(), raw[sound].max(), GRID_POINTS)
            with suppress(InputError):  # as when a factor is made from the column too
                grid_x = self._matrix({n: self._evaluate(n, name, grid) for n in nodes}, grid.size)
                if np.isfinite(grid_x).all():
                    return Profile(name, raw, x, grid, grid_x)
        lead, levels = own[nodes[0]] if raw is None else raw, None
        if not isinstance(lead, np.ndarray):
            lead, levels = lead.codes.astype(float), [str(level) for level in lead.categories]
        if lead.ndim > 1 or (levels and len(nodes) > 1):
            raise InputError(f"The fit keeps no values of {name!r}. Draw the line from predict().")
        usable = np.flatnonzero(sound | bool(levels))
        grid, first = np.unique(lead[usable], return_index=True)
        title = label(nodes[0]) if raw is None else name
        return Profile(title, lead, x, grid, x[usable[first]], levels)
