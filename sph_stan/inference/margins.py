"""Predictions, slopes and contrasts, averaged over the rows that a fit used and did not discount.

They are of the population's line, so the spread between a group's levels is in their intervals.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.folded import Folded
from sph_stan.design.kept import Variables
from sph_stan.design.profile import labels_of
from sph_stan.errors import InputError
from sph_stan.inference.original_scale import OriginalScale
from sph_stan.inference.summary import describe_draws
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks, require_memory
from sph_stan.tables.columns import Column
from sph_stan.tables.dates import Days

_MOST_VALUES = 12  # of a number. With more, its quartiles stand for it
_STEP = 1e-5  # of a central difference, in sds
Changes = dict[str, Column]


class Means(pd.DataFrame):
    """A frame of average predictions."""

    _metadata = ["_draws", "_level"]  # noqa: RUF012, as pandas declares it
    _draws: dict[Any, np.ndarray]
    _level: float

    @property
    def _constructor(self) -> type["Means"]:
        return Means

    def contrasts(self) -> pd.DataFrame:
        """Each later row less each earlier one, with the `probability` that this is above 0."""
        if not all(label in getattr(self, "_draws", ()) for label in self.index):
            raise InputError("contrasts() needs rows of the table that means() gave, as labelled.")
        pairs = list(combinations(self.index, 2))
        size = len(next(iter(self._draws.values())))
        require_memory(3.0 * len(pairs) * size, f"{len(pairs):,} contrasts", "Take some rows.")
        draws = np.reshape([self._draws[b] - self._draws[a] for a, b in pairs], (len(pairs), size))
        labels = [" - ".join(map(_as_text, pair[::-1])) for pair in pairs]
        table = describe_draws(draws, self._level, pd.Index(labels, name="contrast"))
        return table.assign(probability=np.mean(draws > 0, axis=1))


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
    def __init__(
        self, sampled: Posterior, reported: Posterior, rows: np.ndarray, original: bool
    ) -> None:
        self.posterior, self.rows, self.variables = reported, rows, Variables(sampled.design)
        self.original = OriginalScale(sampled) if original else None

    def _total(self, rows: np.ndarray, changes: Changes, weights: np.ndarray) -> np.ndarray:
        """Draws of a weighted sum of the rows' predictions."""
        posterior, first = self.posterior, int(self.posterior.design.intercept)
        total, columns = np.zeros(posterior.size), np.zeros(posterior.mean.size)
        for block in blocks(
            rows.size, 4 * (posterior.size if self.original else posterior.mean.size)
        ):
            own = {name: v if len(v) == 1 else v[block] for name, v in changes.items()}
            some, weight = self.variables.at(rows[block], own), weights[block]
            if self.original:
                total += weight @ self.original.mean_draws(posterior, some)
                continue
            x = some.x.as_sparse(intercept=False)[0] if isinstance(some.x, Folded) else some.x
            columns += np.append(np.full(first, weight.sum()), weight @ x)
            total += 0.0 if some.offset is None else weight @ some.offset
        total += posterior.draws.coef @ columns
        if not np.isfinite(total).all():
            raise InputError(
                f"The formula has no finite value near these values of {', '.join(changes)}."
            )
        return total

    def _average(self, rows: np.ndarray, changes: Changes) -> np.ndarray:
        return self._total(rows, changes, np.full(rows.size, 1 / rows.size))

    def _values(self, name: str) -> Column:
        values = self.variables.distinct(name, self.rows)
        values = values[~pd.isna(values)]
        if len(values) <= _MOST_VALUES or self.variables.is_factor(name):
            return values
        own = np.asarray(self.variables.columns[name][self.rows])
        quartiles = np.nanquantile(own, [0.25, 0.5, 0.75], method="inverted_cdf")
        return values[np.isin(values, quartiles)]

    def means(self, by: Any, at: Mapping[str, Any] | None, level: float) -> Means:
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f"at must map predictors to values, as in {{'age': 40}}; got {at!r}.")
        named, read = self.variables.named, self.variables.read
        given = {named(name): read(named(name), values) for name, values in (at or {}).items()}
        names = list(
            dict.fromkeys([*map(named, _listed(by)), *(k for k, v in given.items() if len(v) > 1)])
        )
        values = [given[name] if name in given else self._values(name) for name in names]
        cells = list(product(*(range(len(each)) for each in values)))
        require_memory(
            3.0 * len(cells) * self.posterior.size, f"{len(cells):,} means", "Ask for fewer."
        )
        draws = [
            self._average(
                self.rows, given | {k: v[[j]] for k, v, j in zip(names, values, cell, strict=True)}
            )
            for cell in cells
        ]
        index: pd.Index = pd.Index(["all"])
        if names:
            index = pd.MultiIndex.from_product(list(map(_shown, values)), names=names)
            index = index if len(names) > 1 else index.get_level_values(0)
        table = Means(describe_draws(np.array(draws), level, index))
        table._draws, table._level = dict(zip(index, draws, strict=True)), level
        return table

    def _steps(self, name: str, rows: np.ndarray) -> np.ndarray:
        """They never carry a positive value below 0."""
        own = np.asarray(self.variables.columns[name])
        sd = float(np.nanstd(own[self.rows]))
        return _STEP * (
            np.minimum(own[rows], sd) if (own[self.rows] > 0).all() else np.full(rows.size, sd)
        )

    def _has_a_slope(self, name: str) -> bool:
        """It has none if it has two values, or if a term that is made from it jumps."""
        variables, rows = self.variables, self.rows[:: self.rows.size // 2000 + 1]
        if variables.is_factor(name) or len(variables.distinct(name, self.rows)) <= 2:
            return False
        columns_in, own = variables.encoder.scope.columns_in, variables.columns[name][rows]
        for node in (node for node in variables.encoder.nodes if name in columns_in(node)):
            columns = {other: variables.columns[other][rows] for other in columns_in(node)}
            here, near, far = (
                np.asarray(variables.evaluate(node, columns | {name: values}))
                for values in (_moved(own, self._steps(name, rows) * k) for k in (1, 2, 1 / _STEP))
            )
            if (here == near).all() and (here != far).any():
                return False
        return True

    def _effects_of(self, name: str, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        if self._has_a_slope(name):
            own, steps = self.variables.columns[name][rows], self._steps(name, rows)
            up, down = (
                self._total(rows, {name: _moved(own, k * steps)}, 0.5 / steps / rows.size)
                for k in (1, -1)
            )
            yield "slope", up - down
            return
        values = self._values(name)
        labels, reference = labels_of(values), self._average(rows, {name: values[[0]]})
        for j in range(1, len(values)):
            yield f"{labels[j]} - {labels[0]}", self._average(rows, {name: values[[j]]}) - reference

    def _subgroups(self, by: list[str]) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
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
        named = self.variables.named
        by = list(map(named, _listed(by)))
        names = [*map(named, _listed(variables))] or [
            named(k) for k in self.variables.names if k not in by
        ]
        found = {
            (name, contrast, *cell): draws
            for name in names
            for cell, rows in self._subgroups(by)
            for contrast, draws in self._effects_of(name, rows)
        }
        if not found:
            raise InputError("effects() needs a predictor that varies, and the fit has none.")
        index = pd.MultiIndex.from_tuples(list(found), names=["variable", "contrast", *by])
        return describe_draws(np.array(list(found.values())), level, index)


def _moved(values: Column, steps: np.ndarray) -> np.ndarray:
    return (np.asarray(values) + steps).view(type(values))
