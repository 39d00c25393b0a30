"""Turn text such as "a - 2 * b > 1" into a function of the coefficients, without running it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sph_stan.design.design import INTERCEPT
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.syntax import Node, names_in, parse

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SYMBOL = re.compile(r"[<>=]=?|\*\*|[-+*/^()]")
_QUOTED = re.compile(r"`([^`]*)`")
_UNKNOWN = re.compile(r"(?:\([^()]*\)|\[[^\]]*\]|[^-+*/^()<>=\s])+")
_FUNCTIONS: dict[str, Any] = {"abs": np.abs, "plogis": special.expit, "pnorm": special.ndtr}
_FUNCTIONS |= {
    name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt")
}
_CALL = re.compile(rf"({'|'.join(_FUNCTIONS)})(?=\s*\()")
_RELATIONS = ("<", "<=", ">", ">=", "==")


@dataclass(frozen=True)
class Expression:
    """A function of the coefficients, which for a comparison is its left side less its right.

    A linear one is `weights @ coefficients + constant`. Any other has a `tree`, and its weights are
    its gradient at the posterior mean.
    """

    weights: np.ndarray
    constant: float
    relation: str | None
    tree: Node | None = None

    @property
    def is_linear(self) -> bool:
        return self.tree is None


class _NotLinearError(Exception):
    """The signal that an expression is not linear in the coefficients."""

    pass


def evaluate(node: Node, coefficient: Callable[[int], Any], divisors: list[Any]) -> Any:
    """Return the value of a parsed expression, and append to `divisors` all that it divides by."""
    parts = [evaluate(arg, coefficient, divisors) for arg in node.args]
    with np.errstate(all="ignore"):
        match node.kind, node.text, parts:
            case "number", number, _:
                return np.float64(number)
            case "name", name, _:
                return coefficient(int(name[1:]))
            case "group", _, [inner]:
                return inner
            case (("sum" | "unary"), signs, _):
                return sum(p if sign == "+" else -p for sign, p in zip(signs, parts, strict=True))
            case "call", name, [inner] if name in _FUNCTIONS:
                return _FUNCTIONS[name](inner)
            case "binary", "*", [left, right]:
                return left * right
            case "binary", "/", [left, right]:
                divisors.append(right)
                return left / right
            case "binary", ("^" | "**"), [left, right]:
                divisors += [left] if np.any(right < 0) else []
                return left**right
            case "binary", relation, _ if relation in _RELATIONS:
                raise InputError("A hypothesis may compare only its two whole sides.")
    raise InputError("Cannot read the hypothesis: a term or * is missing.")


class ExpressionReader:
    """A parser of hypotheses about the coefficients of one fit."""

    def __init__(
        self, terms: Sequence[str], groups: dict[str, tuple[str, ...]], mean: np.ndarray
    ) -> None:
        self.terms, self.groups, self.mean = terms, groups, mean
        self.places = {term: place for place, term in enumerate(terms)}
        if "(Intercept)" in self.places:
            self.places.setdefault(INTERCEPT, self.places["(Intercept)"])
        self.lengths = sorted(set(map(len, self.places)), reverse=True)

    def read(self, text: str) -> Expression:
        tokens = self._tokens(text)
        try:
            tree = parse(" ".join(tokens))
        except InputError:
            raise InputError(
                f"Cannot read the hypothesis {text!r}: an operator, a term or a bracket is missing "
                "or out of place. Write it as in 'a + 2 * b > 0'."
            ) from None
        relation = None
        if tree.kind == "binary" and tree.text in _RELATIONS:
            relation, tree = tree.text, Node("sum", "+-", tree.args)
        try:
            with np.errstate(all="ignore"):
                values = self._linear(tree, text)
        except _NotLinearError:
            return Expression(self._gradient(tree), 0.0, relation, tree)
        if not np.isfinite(values).all():
            raise InputError(f"The hypothesis {text!r} divides by zero or overflows.")
        if not values[:-1].any():
            raise InputError(f"The hypothesis {text!r} does not depend on any coefficient.")
        return Expression(values[:-1], float(values[-1]), relation)

    def _gradient(self, tree: Node) -> np.ndarray:
        gradient = np.zeros(self.mean.size)
        for j in (int(name[1:]) for name in names_in(tree)):
            step = 1e-6 * (abs(self.mean[j]) or 1.0) * (np.arange(self.mean.size) == j)
            up, down = (evaluate(tree, (self.mean + k * step).__getitem__, []) for k in (1, -1))
            gradient[j] = (up - down) / (2 * step[j])
        return gradient

    def _name_at(self, text: str, at: int) -> str | None:
        """Return the longest name of a coefficient that starts at this place, if there is one.

        The longest is needed since names such as factor(cyl)6 and age20-29 hold operators.
        """
        for length in self.lengths:
            name, after = text[at : at + length], text[at + length : at + length + 1]
            ends = not after or after.isspace() or after in "+-*/^)<>="
            if ends and name in self.places and not _NUMBER.fullmatch(name.lstrip("-")):
                return name
        return None

    def _tokens(self, text: str) -> list[str]:
        """Split the text into the formula's tokens, naming the coefficients b0, b1 and so on."""
        tokens, at = [], 0
        while at < len(text):
            if text[at].isspace():
                at += 1
            elif name := self._name_at(text, at):
                tokens.append(f"b{self.places[name]}")
                at += len(name)
            elif quoted := _QUOTED.match(text, at):
                if quoted[1] not in self.places:
                    raise self._unknown(quoted[1], text)
                tokens.append(f"b{self.places[quoted[1]]}")
                at = quoted.end()
            elif (
                plain := _CALL.match(text, at) or _NUMBER.match(text, at) or _SYMBOL.match(text, at)
            ):
                tokens.append("==" if plain[0] == "=" else plain[0])
                at = plain.end()
            else:
                unknown = _UNKNOWN.match(text, at)
                raise self._unknown(unknown[0] if unknown else text[at], text)
        return tokens

    def _unknown(self, name: str, text: str) -> InputError:
        if name in self.groups:
            hint = f" It is a term with the columns {listing(self.groups[name])}; anova tests it."
        elif name[:1] in ("&", "|", ",", ";") or name in ("and", "or") or name[-1:] in (",", ";"):
            hint = " Give several hypotheses as separate texts."
        elif re.match(r"\w+\(", name) and not suggestion(name, self.terms):
            hint = f" The functions are {', '.join(_FUNCTIONS)}."
        else:
            hint = suggestion(name, self.terms) or f" The fit has {listing(self.terms, 8)}."
        return InputError(f"{name!r} in the hypothesis {text!r} is not a coefficient.{hint}")

    def _linear(self, node: Node, text: str) -> np.ndarray:
        """Return a linear expression's weights and then its constant, or raise _NotLinearError."""
        parts = [self._linear(arg, text) for arg in node.args]
        values = np.zeros(len(self.terms) + 1)
        constant = [not part[:-1].any() for part in parts]
        match node.kind, node.text:
            case "number", number:
                values[-1] = float(number)
            case "name", name:
                values[int(name[1:])] = 1.0
            case "group", _:
                values = parts[0]
            case (("sum" | "unary"), signs):
                values = np.where(np.array(list(signs)) == "-", -1.0, 1.0) @ np.array(parts)
            case "binary", "*" if any(constant):
                values = parts[0][-1] * parts[1] if constant[0] else parts[0] * parts[1][-1]
            case "binary", "/" if constant[1]:
                values = parts[0] / parts[1][-1]
            case "binary", ("^" | "**") if all(constant):
                values[-1] = parts[0][-1] ** parts[1][-1]
            case "binary", relation if relation in _RELATIONS:
                raise InputError(f"The hypothesis {text!r} may compare only its two whole sides.")
            case "call", name if name in _FUNCTIONS and constant == [True]:
                values[-1] = _FUNCTIONS[name](parts[0][-1])
            case (("binary" | "call"), name) if node.kind == "binary" or name in _FUNCTIONS:
                raise _NotLinearError
            case _:
                raise InputError(f"Cannot read the hypothesis {text!r}: a term or * is missing.")
        return values
