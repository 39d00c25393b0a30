"""The term s(x): a penalised spline, or with `by` one for each level of a factor."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sph_stan.advice import Words
from sph_stan.design.smooths import Smooth, check_arguments, learn_spline
from sph_stan.design.terms.base import TERMS, CalledTerm, Term, Values, Variable
from sph_stan.design.terms.linear import level_codes
from sph_stan.errors import InputError
from sph_stan.formula.syntax import Node, label, source
from sph_stan.numerics.splines import Spline
from sph_stan.tables.columns import as_numbers


class SmoothTerm(CalledTerm):
    """One curve. Its state is its spline, and with `by` the factor's levels and its own place."""

    @staticmethod
    def inputs(call: Node) -> list[Node]:
        positional = [arg for arg in call.args if arg.kind != "keyword"]
        keywords = {arg.text: arg.args[0] for arg in call.args if arg.kind == "keyword"}
        check_arguments(source(call), len(positional), list(keywords))
        return positional + ([keywords["by"]] if "by" in keywords else [])

    @staticmethod
    def learn(*values: Any, **options: Any) -> dict[str, Any]:
        return learn_spline(*values, **options).as_data()

    @classmethod
    def made(
        cls,
        call: Node,
        values: Values,
        variables: Mapping[Node, Variable],
        constant: Callable[[Node], Any],
    ) -> list[CalledTerm]:
        node, *by = cls.inputs(call)
        keywords = (arg for arg in call.args if arg.kind == "keyword" and arg.text != "by")
        options = {arg.text: constant(arg.args[0]) for arg in keywords}
        if variables[node].size > 1:
            raise InputError(
                f"{source(call)} needs one column of numbers, which {label(node)!r} is not. For a "
                f"factor, write {source(node)} or (1 | {source(node)})."
            )
        x = as_numbers(values[node], repr(label(node)))
        if not by:
            return [cls(call, cls.learn(f"s({label(node)})", x, **options))]
        if not (levels := variables[by[0]].levels):
            raise InputError(
                f"In {source(call)}, by must be a factor: a numeric by is not supported. If its "
                "numbers are labels, write by=" + Words("C", r="factor") + f"({source(by[0])})."
            )
        codes, terms = level_codes(values[by[0]], variables[by[0]]), list[CalledTerm]()
        if options.get("bs") == "cc":  # A level may lack a part of the cycle.
            options["period"] = cls.learn(source(call), x, **options)["period"]
        for place in range(len(levels)):
            own = {"levels": list(levels), "level": place}
            spline = cls.learn(cls(call, own).label, x[codes == place], **options)
            terms.append(cls(call, own | spline))
        return terms

    @cached_property
    def spline(self) -> Spline:
        return Spline.from_data(self.state)

    @property
    def width(self) -> int:
        return self.spline.width

    @property
    def variables(self) -> list[Variable]:
        node, *by = self.inputs(self.call)
        return [Variable(node), *(Variable(each, tuple(self.state["levels"])) for each in by)]

    @property
    def label(self) -> str:
        x, *by = self.variables
        level = "".join(f":{label(f.node)}[{f.levels[self.state['level']]}]" for f in by)
        return f"s({label(x.node)}){level}"

    def _in_level(self, values: Values) -> np.ndarray | float:
        """Return 1 in its own rows, 0 in those of other levels, and NaN where that is unknown."""
        for factor in self.variables[1:]:
            codes = level_codes(values[factor.node], factor)
            return np.where(codes < 0, np.nan, codes == self.state["level"])
        return 1.0

    def _x(self, values: Values) -> np.ndarray:
        node = self.variables[0].node
        return as_numbers(values[node], repr(label(node)))

    def columns(self, values: Values) -> Iterable[np.ndarray]:
        return self.spline.columns(self._x(values)).T * self._in_level(values)

    def described(self, values: Values) -> Smooth:
        x = np.where(self._in_level(values), self._x(values), np.nan)
        return Smooth(self.label, label(self.variables[0].node), (*self.names(),), self.spline, x)


TERMS["s"] = SmoothTerm


def without_overlaps(terms: Sequence[Term]) -> list[Term]:
    """Return the terms without any that the smooths of the same variable span.

    So x gives way to s(x). Beside s(x), the first level of s(x, by=g) has no curve of its own, and
    those of the other levels are their differences from it.
    """
    smooths = [term for term in terms if isinstance(term, SmoothTerm)]
    first = dict[tuple[Node, bool], Node]()  # by variable and whether it is a cycle
    for term in sorted(smooths, key=lambda term: len(term.variables)):
        first.setdefault((term.variables[0].node, bool(term.spline.period)), term.call)

    def is_spanned(term: Term) -> bool:
        if isinstance(term, SmoothTerm):
            own = first[term.variables[0].node, bool(term.spline.period)]
            return term.state.get("level") == 0 and own != term.call
        return term.main_effect is not None and (term.main_effect.node, False) in first

    return [term for term in terms if not is_spanned(term)]


def smooths_of(terms: Iterable[Term], values: Values) -> tuple[Smooth, ...]:
    return tuple(term.described(values) for term in terms if isinstance(term, SmoothTerm))
