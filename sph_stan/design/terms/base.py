"""What the stages may ask of a term."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sph_stan.formula.syntax import Node, label
from sph_stan.tables.columns import Column
from sph_stan.tables.factor_labels import Level

Values = Mapping[Node, Column]


@dataclass(frozen=True)
class Variable:
    """A number per row, a factor (with `levels`) or a basis (with `width` columns)."""

    node: Node
    levels: tuple[Level, ...] = ()
    width: int | None = None

    @property
    def size(self) -> int:
        return len(self.levels) or self.width or 1


class Term(ABC):
    """Some columns of the line, which it can compute for any rows from its `variables`."""

    @property
    @abstractmethod
    def variables(self) -> Sequence[Variable]: ...

    @property
    @abstractmethod
    def label(self) -> str:
        """What the formula calls it."""

    @abstractmethod
    def names(self) -> list[str]:
        """Return the names of its coefficients."""

    @abstractmethod
    def columns(self, values: Values) -> Iterable[np.ndarray | float]:
        """Return each column that it holds, for the rows whose variables have these values."""

    @property
    def dummies(self) -> tuple[int, ...]:
        """How many dummies each of those columns stands for, or 0 for one that is itself."""
        return (0,) * len(self.names())

    @property
    def main_effect(self) -> Variable | None:
        """The variable whose own columns or contrasts these are, if there is one."""
        return None

    def prior_sds(self) -> dict[str, float]:
        """Return its penalty, as the sd of a normal prior on any of its coefficients, by name."""
        return {}


@dataclass(frozen=True)
class CalledTerm(Term):
    """A term that a formula writes as a call, such as f(x, k=3). Its kind is listed in `TERMS`.

    A kind defines `learn`, `width` and `columns`, and may define `prior_sds`.
    """

    call: Node
    state: dict[str, Any]  # what it learned, as plain data, which is saved with the fit

    @staticmethod
    @abstractmethod
    def learn(*values: Any, **options: Any) -> dict[str, Any]:
        """Return the state, given the training values of the call's variables and its keywords."""

    @staticmethod
    def inputs(call: Node) -> list[Node]:
        """Return the arguments that are variables. The others are constants."""
        return [arg for arg in call.args if arg.kind != "keyword"]

    @classmethod
    def made(
        cls,
        call: Node,
        values: Values,
        variables: Mapping[Node, Variable],
        constant: Callable[[Node], Any],
    ) -> list["CalledTerm"]:
        """Return the terms that a call makes of the training values, which by default is one."""
        options = {arg.text: constant(arg.args[0]) for arg in call.args if arg.kind == "keyword"}
        return [cls(call, cls.learn(*(values[node] for node in cls.inputs(call)), **options))]

    @property
    @abstractmethod
    def width(self) -> int: ...

    @property
    def variables(self) -> list[Variable]:
        return [*map(Variable, self.inputs(self.call))]

    @property
    def label(self) -> str:
        return label(self.call)

    def names(self) -> list[str]:
        return [f"{self.label}[{k + 1}]" for k in range(self.width)]


@dataclass(frozen=True)
class Reduced(Term):
    """A term without the columns that absorbed effects leave nothing of."""

    whole: Term
    omitted: frozenset[str]

    @property
    def variables(self) -> Sequence[Variable]:
        return self.whole.variables

    @property
    def label(self) -> str:
        return self.whole.label

    def names(self) -> list[str]:
        return [name for name in self.whole.names() if name not in self.omitted]

    def columns(self, values: Values) -> Iterable[np.ndarray | float]:
        pairs = zip(self.whole.names(), self.whole.columns(values), strict=True)
        return (column for name, column in pairs if name not in self.omitted)


TERMS: dict[str, type[CalledTerm]] = {}  # by the name of the function that a formula calls


def variables_of(terms: Iterable[Term]) -> dict[Node, Variable]:
    return {variable.node: variable for term in terms for variable in term.variables}


def dummies_of(terms: Iterable[Term]) -> tuple[int, ...]:
    return tuple(count for term in terms for count in term.dummies)


def build_matrix(terms: Sequence[Term], values: Values, n: int) -> np.ndarray:
    """Return the terms' columns, written one by one into an array so as to copy the data once."""
    x = np.empty((n, len(dummies_of(terms))), order="F")
    with np.errstate(all="ignore"):
        for place, column in enumerate(each for term in terms for each in term.columns(values)):
            x[:, place] = column
    return x
