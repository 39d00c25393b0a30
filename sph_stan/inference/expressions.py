"""Text such as "a - 2 * b > 1" to weights on the coefficients. It is parsed, and never run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sph_stan.design.design import INTERCEPT
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.syntax import Node, parse

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SYMBOL = re.compile(r"[<>=]=?|\*\*|[-+*/^()]")
_QUOTED = re.compile(r"`([^`]*)`")
_UNKNOWN = re.compile(r"(?:\([^()]*\)|\[[^\]]*\]|[^-+*/^()<>=\s])+")
_RELATIONS = ("<", "<=", ">", ">=", "==")


@dataclass(frozen=True)
class Expression:
    """weights @ coefficients + constant, which for a comparison is its left side less its right."""

    weights: np.ndarray
    constant: float
    relation: str | None


class ExpressionReader:
    def __init__(self, terms: Sequence[str], groups: dict[str, tuple[str, ...]]) -> None:
        self.terms, self.groups = terms, groups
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
        with np.errstate(all="ignore"):
            values = self._linear(tree, text)
        if not np.isfinite(values).all():
            raise InputError(f"The hypothesis {text!r} divides by zero or overflows.")
        if not values[:-1].any():
            raise InputError(f"The hypothesis {text!r} does not depend on any coefficient.")
        return Expression(values[:-1], float(values[-1]), relation)

    def _name_at(self, text: str, at: int) -> str | None:
        """The longest, since names such as factor(cyl)6 and age20-29 hold operators."""
        for length in self.lengths:
            name, after = text[at : at + length], text[at + length : at + length + 1]
            ends = not after or after.isspace() or after in "+-*/^)<>="
            if ends and name in self.places and not _NUMBER.fullmatch(name.lstrip("-")):
                return name
        return None

    def _tokens(self, text: str) -> list[str]:
        """In the formula's grammar, with the name b0 for the first coefficient, and so on."""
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
            elif plain := _NUMBER.match(text, at) or _SYMBOL.match(text, at):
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
        elif re.match(r"(exp|log|abs|sqrt)\(", name):
            hint = " For a function of the coefficients, work on their draws."
        else:
            hint = suggestion(name, self.terms) or f" The fit has {listing(self.terms, 8)}."
        return InputError(f"{name!r} in the hypothesis {text!r} is not a coefficient.{hint}")

    def _linear(self, node: Node, text: str) -> np.ndarray:
        """The weights, and last the constant."""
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
            case "binary", _:
                raise InputError(
                    f"The hypothesis {text!r} is not linear in the coefficients. For a product, "
                    "ratio or power of them, work on their draws."
                )
            case _:
                raise InputError(f"Cannot read the hypothesis {text!r}: a term or * is missing.")
        return values
