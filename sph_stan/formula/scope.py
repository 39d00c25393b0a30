"""What the names in a formula stand for, other than columns, and what training taught it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Words
from sph_stan.errors import InputError, suggestion
from sph_stan.formula import lags
from sph_stan.formula.distributions import DISTRIBUTIONS
from sph_stan.formula.functions import FACTORS, GENERAL, NUMERIC
from sph_stan.formula.learned import TRANSFORMS, State
from sph_stan.formula.syntax import Node, names_in, source, walk
from sph_stan.tables.columns import UNITS, Table

KNOWN_FUNCTIONS = frozenset([*NUMERIC, *GENERAL, *FACTORS, *TRANSFORMS, *lags.FUNCTIONS, "offset"])
# A function in `context` comes before these.
_UNLESS_GIVEN = ("is.na", "as.Date", "cut", "np.round", *lags.FUNCTIONS, *DISTRIBUTIONS)
_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None}
_CONSTANTS_UNLESS_GIVEN = {"T": True, "F": False, "None": None, "pi": np.pi, "np.pi": np.pi}
_CONSTANTS_UNLESS_GIVEN |= {"NA": None, "Inf": None, "np.inf": None}
_OTHER_CONTRASTS = {"Sum", "Helmert", "Poly", "Diff", "contr.sum", "contr.helmert", "contr.poly"}
_ABSENT = object()
# These can have a value in a row where one of their arguments has none.
_FILL_GAPS = {("call", "ifelse"), ("call", "np.where"), ("call", "is.na")}
_FILL_GAPS |= {("call", "pmin"), ("call", "pmax"), ("binary", "&"), ("binary", "|")}
DATE = "date"


@dataclass
class Scope:
    """A formula's constants and functions, its transforms' states and its columns' units."""

    constants: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)  # the caller's own
    learned: dict[Node, State] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # by column: DATE, "%" or a currency

    def columns_in(self, *nodes: Node) -> list[str]:
        """Return the names in these expressions that are columns, and not constants."""
        return [name for name in names_in(*nodes) if name not in self.constants]

    def needed_in(self, *nodes: Node) -> list[str]:
        """Return the columns without which a row has no value, whatever the other columns hold."""
        return self.columns_in(*(part for node in nodes for part in self._needed(node, False)))

    def _needed(self, node: Node, is_spared: bool) -> Iterator[Node]:
        """Yield the parts that must not be missing. `is_spared` holds inside ifelse() and such."""
        is_own = node.kind == "call" and node.text in self.functions  # never handed a gap
        if is_own or (node.kind == "name" and not is_spared):
            yield node
        else:
            for arg in node.args:
                yield from self._needed(arg, is_spared or (node.kind, node.text) in _FILL_GAPS)


def resolve(nodes: Iterable[Node], table: Table, context: Mapping[str, Any]) -> Scope:
    """Look up every name once. A column comes before a constant of the same name."""
    scope = Scope()
    parts = [part for node in nodes for part in walk(node)]
    for kind, name, _ in parts:
        if kind in ("name", "call") and name in _OTHER_CONTRASTS and name not in table.positions:
            raise InputError(f"{name} is not supported: factors use treatment contrasts only.")
        if kind == "name" and name not in table.positions:
            scope.constants[name] = _constant(name, table, context)
        elif kind == "call" and (name not in KNOWN_FUNCTIONS or _is_given(name, context)):
            scope.functions[name] = find_function(name, context)
    scope.units = {name: unit for name, unit in table.frame.attrs.get(UNITS, {}).items() if unit}
    for part in parts:
        if part.kind == "call" and part.text in scope.functions and not scope.columns_in(part):
            raise InputError(f"{source(part)} must be given a column of the data as an argument.")
    return scope


def _is_given(name: str, context: Mapping[str, Any]) -> bool:
    """Return whether `context` overrides a built-in function that may be overridden."""
    return name in _UNLESS_GIVEN and name in context


def find_function(name: str, context: Mapping[str, Any]) -> Callable[..., Any]:
    found = _look_up(name, context)
    if not callable(found):
        raise InputError(
            f"The formula calls {name!r}, which is not a known function."
            f"{suggestion(name, KNOWN_FUNCTIONS)} "
            + Words(
                "Compute it beforehand, or pass a function of the columns in `context`.",
                command="Compute it as a column of the file.",
            )
        )
    return found


def _look_up(name: str, context: Mapping[str, Any]) -> Any:
    """Find a name in `context`, following dots through public attributes, or return `_ABSENT`."""
    if name in context:
        return context[name]
    root, *attributes = name.split(".")
    found = context.get(root, _ABSENT)
    for attribute in attributes:
        if found is _ABSENT or attribute.startswith("_"):
            return _ABSENT
        found = getattr(found, attribute, _ABSENT)
    return found


def _constant(name: str, table: Table, context: Mapping[str, Any]) -> Any:
    """Return the plain value of a name that is not a column, and refuse one that has none."""
    value = _CONSTANTS.get(name, _look_up(name, context))
    if value is _ABSENT:
        value = _CONSTANTS_UNLESS_GIVEN.get(name, _ABSENT)
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        value = [item.item() if isinstance(item, np.generic) else item for item in value]
    if not is_plain(value):
        table.position(name)  # raises, offering the nearest column
    return value


def is_plain(value: Any) -> bool:
    """Return whether strict JSON can hold `value`, as a scalar or a flat list."""
    return all(
        item is None
        or isinstance(item, str | int)
        or (isinstance(item, float) and np.isfinite(item))
        for item in (value if isinstance(value, list) else [value])
    )
