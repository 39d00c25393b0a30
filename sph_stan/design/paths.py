"""The values of lag() and diff() in periods to come, as the response unfolds along many paths."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
import pandas as pd

from sph_stan.design.history import History, take
from sph_stan.design.lagged import columns_behind
from sph_stan.errors import InputError
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.lags import is_lagged, read_call
from sph_stan.formula.scope import resolve
from sph_stan.formula.syntax import Node, label, names_in
from sph_stan.tables.columns import Column, Table

_INVERSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "I": lambda values: values,
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "sqrt": lambda values: np.maximum(values, 0.0) ** 2,
    "exp": np.log,
}
_ZERO = Node("name", "<zero>")


def columns_under(*nodes: Node) -> set[str]:
    """Return the names that these expressions draw on, now or through a lag."""
    return {column for name in names_in(*nodes) for column in columns_behind(name)}


def present_columns(*nodes: Node) -> set[str]:
    """Return the names whose value in a row's own period these expressions need."""
    found = set()
    for name in names_in(*nodes):
        if not is_lagged(name):
            found.add(name)
        elif (call := read_call(name))[0] == "diff":
            found |= present_columns(call[1])
    return found


def steps_back(node: Node, columns: Collection[str]) -> set[int]:
    """Return how many steps back an expression reads any of these columns, with 0 for now."""
    found = set()
    for name in names_in(node):
        if is_lagged(name):
            function, inner, back = read_call(name)
            within = steps_back(inner, columns)
            found |= {back + each for each in within} | (within if function == "diff" else set())
        elif name in columns:
            found.add(0)
    return found


class Paths:
    """The values of a formula's expressions along many simulated paths of the response.

    Each value has an entry for each path of each series, series by series. Step 0 is a series'
    origin, which is the last row of its history before the paths start.
    """

    def __init__(
        self,
        history: History,
        origins: np.ndarray,
        future: Mapping[str, Column],
        unknown: Collection[str],
        count: int,
    ) -> None:
        """Start `count` paths for each series.

        `future` has columns by series and then step. The `unknown` columns are being forecast.
        """
        self.history, self.origins, self.future = history, origins, future
        self.unknown, self.count = set(unknown), count
        self._known: dict[tuple[Node, int], Column] = {}

    def value(self, node: Node, step: int) -> Column:
        """Return an expression's value at a step, on every path."""
        if (node, step) in self._known:
            return self._known[node, step]
        if node.kind == "name" and is_lagged(node.text):
            function, inner, back = read_call(node.text)
            earlier = self.value(inner, step - back)
            return earlier if function == "lag" else self.value(inner, step) - earlier
        if node.kind == "name" and node.text in self.history.columns:
            return self._column(node.text, step)
        return self._evaluated(node, step)

    def by_period(self, node: Node, steps: int) -> Column:
        """Return the values in steps 1 to `steps`, series by series, when each has one path."""
        parts = [self.value(node, step) for step in range(1, steps + 1)]
        if not isinstance(parts[0], pd.Categorical):
            return np.column_stack(parts).ravel()
        return pd.Categorical(np.column_stack([np.asarray(p, dtype=object) for p in parts]).ravel())

    def _column(self, name: str, step: int) -> Column:
        """Return a column's value at a step: from the history up to 0, and then from `future`."""
        if step <= 0:
            column, rows = self.history.columns[name], self.history.rows_before(self.origins, -step)
        elif name in self.unknown:
            raise InputError(
                f"The forecast needs {name!r} for a lag, and cannot work it out from the response. "
                "Lag the response as it is written, as in log(y / n) ~ lag(log(y / n))."
            )
        elif name not in self.future:
            raise InputError(
                f"The forecast needs {name!r} in the periods to come, for its lag. Give it in the "
                "new data, or forecast fewer steps."
            )
        else:
            column = self.future[name]
            rows = np.arange(len(column)).reshape(self.origins.size, -1)[:, step - 1]
        return take(column, rows.repeat(self.count))

    def _evaluated(self, node: Node, step: int) -> Column:
        """Compute an expression at a step from its columns, its lags and its recorded parts."""
        columns: dict[str, Column] = {_ZERO.text: np.zeros(self.origins.size * self.count)}

        def with_values(part: Node) -> Node:
            named = part.kind == "name" and (
                is_lagged(part.text) or part.text in self.history.columns
            )
            if not named and (part, step) not in self._known:
                return part._replace(args=tuple(map(with_values, part.args)))
            columns[label(part)] = self.value(part, step)
            return Node("name", label(part))

        node = with_values(node)
        node = node if len(columns) > 1 else Node("sum", "++", (_ZERO, node))  # a constant
        scope = resolve([node], Table(pd.DataFrame(columns=list(columns))), {})
        values = Evaluator(columns, scope, training=True).variable(node)
        if scope.learned:
            raise InputError(f"The forecast cannot compute {label(node)}, which needs every row.")
        return values

    def record(self, node: Node, step: int, values: np.ndarray) -> tuple[Node, np.ndarray]:
        """Note the response's `values`, and those of each part of it that they determine.

        Return the innermost such part, with its values.
        """
        self._known[node, step] = values
        with np.errstate(all="ignore"):
            inner = self._undone(node, step, values)
        return (node, values) if inner is None else self.record(inner[0], step, inner[1])

    def _undone(self, node: Node, step: int, values: np.ndarray) -> tuple[Node, np.ndarray] | None:
        """Undo the outermost operation, if one of its operands holds all that is unknown."""
        kind, text, args = node
        if kind == "name" and is_lagged(text) and (call := read_call(text))[0] == "diff":
            return call[1], values + self.value(call[1], step - call[2])
        open_ends = [j for j, arg in enumerate(args) if present_columns(arg) & self.unknown]
        if len(open_ends) != 1:
            return None
        j, function = open_ends[0], text.removeprefix("np.") if kind == "call" else ""
        if len(args) == 1 and (kind == "group" or function in _INVERSES):
            return args[0], _INVERSES[function or "I"](values)
        if not (kind in ("sum", "unary") and set(text) <= set("+-")) and (kind, text) not in (
            ("binary", "*"),
            ("binary", "/"),
        ):
            return None
        others = {k: np.asarray(self.value(arg, step)) for k, arg in enumerate(args) if k != j}
        if kind != "binary":
            signs = [-1.0 if sign == "-" else 1.0 for sign in text]
            return args[j], signs[j] * (values - sum(signs[k] * v for k, v in others.items()))
        other = others[1 - j]
        return args[j], values / other if text == "*" else other / values if j else values * other
