"""Predictions, slopes and contrasts, averaged over the rows that a fit used and did not discount.

They are of the population's line, so the spread between a group's levels is in their intervals.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.design import Rows
from sph_stan.design.kept import Variables
from sph_stan.design.profile import labels_of
from sph_stan.design.terms.base import variables_of
from sph_stan.errors import InputError
from sph_stan.formula.learned import BINNING
from sph_stan.formula.syntax import Node
from sph_stan.inference.averages import Averages, LineAverages
from sph_stan.support.memory import blocks, require_memory
from sph_stan.tables.columns import Column
from sph_stan.tables.dates import Days

_MOST_VALUES = 12  # of a number. With more, its quartiles stand for it
_STEP = 1e-5  # of a central difference, in sds
_AGREEMENT, _MOST_SHORTENINGS = 1e-3, 12
Changes = dict[str, Column]


class Means(pd.DataFrame):
    """A frame of average predictions."""

    _metadata = ["_vectors", "_level", "_describe"]  # noqa: RUF012, as pandas declares it
    _vectors: dict[Any, np.ndarray]
    _level: float
    _describe: Callable[[np.ndarray, float, pd.Index], pd.DataFrame]

    @property
    def _constructor(self) -> type["Means"]:
        return Means

    def contrasts(self) -> pd.DataFrame:
        """Return each later row less each earlier one, with the `probability` of being above 0."""
        if not all(label in getattr(self, "_vectors", ()) for label in self.index):
            raise InputError("contrasts() needs rows of the table that means() gave, as labelled.")
        pairs, vectors = list(combinations(self.index, 2)), self._vectors
        size = len(next(iter(vectors.values())))
        require_memory(3.0 * len(pairs) * size, f"{len(pairs):,} contrasts", "Take some rows.")
        gaps = np.reshape([vectors[b] - vectors[a] for a, b in pairs], (len(pairs), size))
        labels = pd.Index([" - ".join(map(_as_text, p[::-1])) for p in pairs], name="contrast")
        return self._describe(gaps, self._level, labels).rename(columns={"above": "probability"})


def _as_text(label: Any) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return ", ".join(f"{part:.10g}" if isinstance(part, float) else str(part) for part in parts)


def _shown(values: Column) -> list[Any]:
    if isinstance(values, Days):
        return labels_of(values)
    return [int(v) if isinstance(v, float) and v.is_integer() else v for v in values.tolist()]


def _listed(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


class Margins:
    """Average predictions and effects over some `rows`, with their variables set to new values."""

    def __init__(
        self,
        variables: Variables,
        averages: Averages,
        rows: np.ndarray,
        check: Callable[[Rows], None],
    ) -> None:
        """`check` raises any warning about the rows at the values that the user asks for."""
        self.variables, self.averages, self.rows, self.check = variables, averages, rows, check

    def _total(
        self, rows: np.ndarray, weights: np.ndarray, changes: Changes, less: Changes | None = None
    ) -> np.ndarray:
        """Return a weighted sum of the rows' predictions, less those under other changes."""

        def changed(block: slice, changes: Changes) -> Rows:
            own = {name: v if len(v) == 1 else v[block] for name, v in changes.items()}
            return self.variables.at(rows[block], own)

        total = np.zeros(self.averages.size)
        for block in blocks(rows.size, 8 * self.averages.row_size):
            other = None if less is None else changed(block, less)
            total += self.averages.total(weights[block], changed(block, changes), other)
        return _finite(total, list(changes))

    def _average(self, rows: np.ndarray, changes: Changes) -> np.ndarray:
        return self._total(rows, self._shares(rows), changes)

    def _shares(self, rows: np.ndarray) -> np.ndarray:
        design = self.variables.design
        trials = design.discrete.sizes if design.discrete else 1.0
        weights = (design.sampling_weights * design.copies * trials)[rows]
        return weights / weights.sum()

    def _along(self, rows: np.ndarray, changes: Changes, name: str, values: Column) -> np.ndarray:
        """Return the average at each of a variable's values.

        If it is in no product, they differ by what they do in any one row.
        """
        encoder, averages = self.variables.encoder, self.averages
        uses = [encoder.scope.columns_in(*variables_of([term])) for term in encoder.terms]
        uses += [encoder.scope.columns_in(node) for node in encoder.offsets]
        if not isinstance(averages, LineAverages) or any(name in own and own[1:] for own in uses):
            each = (changes | {name: values[[j]]} for j in range(len(values)))
            return np.array([self._average(rows, own) for own in each])
        first = self._average(rows, changes | {name: values[[0]]})
        in_one_row = self.variables.at(rows[:1].repeat(len(values)), changes | {name: values})
        return _finite(first + averages.departures(in_one_row), [name])

    def _table(self, vectors: list[np.ndarray], level: float, index: pd.Index) -> pd.DataFrame:
        return self.averages.describe(np.array(vectors), level, index).drop(columns="above")

    def _named(self, wanted: Any) -> str:
        """Return the variable that `wanted` names, unless absorbed effects hide what it does."""
        if (name := self.variables.named(wanted)) in self.variables.absorbed:
            raise InputError(
                f"The absorbed effects take up part of what {name!r} does, so the fit cannot give "
                "means or effects at other values of it. Read the coefficients of its products."
            )
        return name

    def _values(self, name: str) -> Column:
        """Return the values at which to set a variable: all of them, or the quartiles of many.

        If the formula cuts it into intervals, the median of each stands for it.
        """
        values = self.variables.distinct(name, self.rows)
        values = values[~pd.isna(values)]
        if len(values) <= _MOST_VALUES or self.variables.is_factor(name):
            return values
        own = np.asarray(self.variables.columns[name][self.rows])
        for node in self._nodes_of(name):
            if node.kind == "call" and node.text in BINNING and node.args[0] == Node("name", name):
                intervals = self.variables.evaluate(node, {name: own})
                by_interval = pd.Series(own).groupby(intervals, observed=True)
                return values[np.isin(values, by_interval.quantile(0.5, interpolation="lower"))]
        quartiles = np.nanquantile(own, [0.25, 0.5, 0.75], method="inverted_cdf")
        return values[np.isin(values, quartiles)]

    def _grid(self, given: Changes, varied: Changes) -> list[np.ndarray]:
        """Return the average at each combination of the `varied` values, with the last fastest."""
        if not varied:
            return [self._average(self.rows, given)]
        longest = max(varied, key=lambda name: len(varied[name]))
        others = {name: values for name, values in varied.items() if name != longest}
        found = []
        for cell in product(*map(range, map(len, others.values()))):
            held = {name: others[name][[j]] for name, j in zip(others, cell, strict=True)}
            found.append(self._along(self.rows, given | held, longest, varied[longest]))
        table = np.reshape(found, (*map(len, others.values()), -1, self.averages.size))
        return list(
            np.moveaxis(table, -2, list(varied).index(longest)).reshape(-1, self.averages.size)
        )

    def means(self, by: Any, at: Mapping[str, Any] | None, level: float) -> Means:
        """Return the average prediction for each combination of the values of `by` and `at`."""
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f"at must map predictors to values, as in {{'age': 40}}; got {at!r}.")
        named, read = self._named, self.variables.read
        given = {named(name): read(named(name), values) for name, values in (at or {}).items()}
        names = list(
            dict.fromkeys([*map(named, _listed(by)), *(k for k, v in given.items() if len(v) > 1)])
        )
        values = [given[name] if name in given else self._values(name) for name in names]
        count = prod(map(len, values))
        require_memory(3.0 * count * self.averages.size, f"{count:,} means", "Ask for fewer.")
        vectors = self._grid(given, dict(zip(names, values, strict=True)))
        index: pd.Index = pd.Index(["all"])
        if names:
            index = pd.MultiIndex.from_product(list(map(_shown, values)), names=names)
            index = index if len(names) > 1 else index.get_level_values(0)
        self._check_ends(given)
        table = Means(self._table(vectors, level, index))
        table._vectors, table._level = dict(zip(index, vectors, strict=True)), level
        table._describe = self.averages.describe
        return table

    def _check_ends(self, given: Changes) -> None:
        """Check some of the rows at the least and the greatest of the numbers that are given."""
        some = self.rows[:: self.rows.size // 500 + 1]
        for name, values in given.items():
            if self.variables.design.smooths and not self.variables.is_factor(name):
                ends = values[np.repeat([values.argmin(), values.argmax()], some.size)]
                self.check(self.variables.at(np.tile(some, 2), {name: ends}))

    def _nodes_of(self, name: str) -> list[Node]:
        """Return the parts of the formula that use a variable, and that can be evaluated again."""
        encoder = self.variables.encoder
        uses = {node: encoder.scope.columns_in(node) for node in encoder.line_nodes}
        known = self.variables.columns.keys()
        return [node for node, names in uses.items() if name in names and set(names) <= known]

    def _moved_by(self, node: Node, name: str, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return (row, column) of a node's values when one variable has moved by `steps`."""
        variables = self.variables
        names = variables.encoder.scope.columns_in(node)
        columns = {other: variables.columns[other][rows] for other in names}
        columns[name] = _moved(columns[name], steps)
        return np.asarray(variables.evaluate(node, columns)).reshape(rows.size, -1)

    def _first_step(self, name: str) -> float:
        return _STEP * float(np.nanstd(np.asarray(self.variables.columns[name])[self.rows]))

    def _steps(self, name: str, rows: np.ndarray) -> np.ndarray:
        """Return for each row a step so short that a tenth of it gives every term the same slope.

        A term such as log1p(x) bends near 0 on a scale that owes nothing to the sd of x.
        """
        steps = np.full(rows.size, self._first_step(name))
        for node in (node for node in self._nodes_of(name) if node.kind != "name"):
            unsure, typical = np.arange(rows.size), None
            for _ in range(_MOST_SHORTENINGS):
                ends = [
                    self._moved_by(node, name, rows[unsure], k * steps[unsure])
                    for k in (1, -1, 0.1, -0.1)
                ]
                if ends[0].dtype.kind != "f":
                    break
                long = (ends[0] - ends[1]) / steps[unsure, None]
                short = (ends[2] - ends[3]) * 10 / steps[unsure, None]
                if typical is None:
                    typical = np.abs(np.nan_to_num(short, posinf=0, neginf=0)).mean(axis=0)
                agree = np.abs(long - short) <= _AGREEMENT * (np.abs(short) + typical)
                if not (unsure := unsure[~agree.all(axis=1)]).size:
                    break
                steps[unsure] /= 10
        return steps

    def _has_a_slope(self, name: str) -> bool:
        """Return whether a variable is numeric with over two values, and no term jumps with it."""
        variables, rows = self.variables, self.rows[:: self.rows.size // 2000 + 1]
        if variables.is_factor(name) or len(variables.distinct(name, self.rows)) <= 2:
            return False
        steps = np.full(rows.size, self._first_step(name))
        for node in (node for node in self._nodes_of(name) if node in variables.encoder.nodes):
            here, near, far = (
                self._moved_by(node, name, rows, k * steps) for k in (1, 2, 1 / _STEP)
            )
            if (here == near).all() and (here != far).any():
                return False
        return True

    def _effects_of(self, name: str, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Yield a variable's average slope, or else each value's contrast with the first."""
        if self._has_a_slope(name):
            with np.errstate(all="ignore"):
                own, steps = self.variables.columns[name][rows], self._steps(name, rows)
            up, down = _moved(own, steps), _moved(own, -steps)
            weights = self._shares(rows) / (np.asarray(up) - np.asarray(down))
            yield "slope", self._total(rows, np.nan_to_num(weights), {name: up}, {name: down})
            return
        values = self._values(name)
        labels, vectors = labels_of(values), self._along(rows, {}, name, values)
        for j in range(1, len(values)):
            yield f"{labels[j]} - {labels[0]}", vectors[j] - vectors[0]

    def _subgroups(self, by: list[str]) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
        """Yield the labels and the rows of each combination of `by` that occurs."""
        values = [self.variables.distinct(name, self.rows) for name in by]
        for name, each in zip(by, values, strict=True):
            if len(each) > _MOST_VALUES and not self.variables.is_factor(name):
                raise InputError(
                    f"by={name!r} has {len(each)} values. Use means() with at=, or a factor."
                )
        for cell in product(*(range(len(each)) for each in values)):
            inside = np.ones(self.rows.size, dtype=bool)
            for name, each, j in zip(by, values, cell, strict=True):
                inside &= np.asarray(self.variables.columns[name][self.rows] == each[j])
            if inside.any():
                yield (
                    tuple(_shown(each)[j] for each, j in zip(values, cell, strict=True)),
                    self.rows[inside],
                )

    def effects(self, variables: Any, by: Any, level: float) -> pd.DataFrame:
        """Return the average slope or contrasts of each variable, within each subgroup of `by`."""
        named = self.variables.named
        by = list(map(named, _listed(by)))
        skipped = {*by, *self.variables.absorbed}
        names = [*map(self._named, _listed(variables))]
        names = names or [named(k) for k in self.variables.names if k not in skipped]
        found = {
            (name, contrast, *cell): draws
            for name in names
            for cell, rows in self._subgroups(by)
            for contrast, draws in self._effects_of(name, rows)
        }
        if not found:
            raise InputError("effects() needs a predictor that varies, and the fit has none.")
        index = pd.MultiIndex.from_tuples(list(found), names=["variable", "contrast", *by])
        return self._table(list(found.values()), level, index)


def _moved(values: Column, steps: np.ndarray) -> np.ndarray:
    return (np.asarray(values) + steps).view(type(values))


def _finite(vectors: np.ndarray, names: list[str]) -> np.ndarray:
    if not np.isfinite(vectors).all():
        raise InputError(
            f"The formula has no finite value near these values of {', '.join(names)}."
        )
    return vectors
