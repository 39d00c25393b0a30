"""The algebra of model terms: what `+ - * : / ^ %in%` and `.` expand to."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from sph_stan.advice import option
from sph_stan.errors import InputError
from sph_stan.formula.lags import as_columns
from sph_stan.formula.limits import MAX_COLUMNS
from sph_stan.formula.syntax import DOT, Node, parse, source

Product = tuple[Node, ...]  # the variables that are multiplied together
_Terms = dict[frozenset[Node], Product]  # an ordered set in which a:b is b:a


_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_SECOND_FORMULA = re.compile(r"~.*[|\[(].*~", re.DOTALL)  # as in y ~ x | d ~ z, or y ~ [d ~ z]
NO_INSTRUMENTS = "Instrumental variables are not supported. Use pyfixest, fixest or linearmodels."


@dataclass(frozen=True)
class Formula:
    """A formula taken apart, before its terms are expanded."""

    response: Node
    predictors: list[tuple[str, Node]]  # the signed summands of the right side
    offsets: list[Node]


def split_formula(text: str, own: Collection[str] = ()) -> Formula:
    """Parse a formula into response, predictors and offsets. `own` names the caller's functions."""
    if not isinstance(text, str):
        raise InputError(
            f"The formula must be text such as 'y ~ x', not {type(text).__name__}. "
            "For arrays, use fit_arrays."
        )
    if _SECOND_FORMULA.search(_QUOTED.sub("", text)):
        raise InputError(NO_INSTRUMENTS)
    tree = None if text.lstrip().startswith("~") else parse(text)
    if tree is None or tree[:2] != ("binary", "~") or tree.args[0][:2] == ("binary", "~"):
        raise InputError(f"The formula {text!r} needs a response and one '~', as in 'y ~ x'.")
    response, right = as_columns(tree, own).args
    while response.kind == "group":
        response = response.args[0]
    if (
        (response.kind == "sum" and "+" in response.text[1:])
        or response.kind == "list"
        or response[:2] in (("call", "c"), ("binary", "|"))
        or (response[:2] == ("call", "cbind") and len(response.args) != 2)
    ):
        raise InputError(
            f"{source(response)!r} is more than one response. Fit each on its own, or write "
            "I(a + b) to model their sum."
        )
    predictors, offsets = [], []
    for sign, node in summands(right, "+"):
        if sign == "+" and node[:2] == ("call", "offset") and len(node.args) == 1:
            offsets.append(node.args[0])
        else:
            predictors.append((sign, node))
    return Formula(response, predictors, list(dict.fromkeys(offsets)))


def split_scale_formula(text: str | None, own: Collection[str] = ()) -> Formula:
    """Parse a formula with no response, such as "~ x". None is the formula with no terms."""
    before, _, right = (text or "~ 1").partition("~")
    if before.strip() or "~" in right or not right.strip():
        raise InputError(
            option("scale", text) + " must be a formula with no response, such as '~ x'."
        )
    formula = split_formula(f"scale ~ {right}", own)
    if formula.offsets:
        raise InputError(
            option("scale", text) + " cannot have an offset. For known spreads, use weights."
        )
    return formula


def expand_terms(formula: Formula, dot: Sequence[str]) -> tuple[list[Product], bool]:
    """Return the terms, main effects first, and whether there is an intercept.

    `dot` has the columns that `.` stands for.
    """
    expansion = _Expansion(dot)
    terms = expansion.total(formula.predictors)
    return sorted(terms.values(), key=len), expansion.intercept


def is_bar(node: Node) -> bool:
    return node[:2] in (("binary", "|"), ("binary", "||"))


def summands(node: Node, sign: str) -> list[tuple[str, Node]]:
    """Flatten a sum into its parts, each with its sign. `sign` is that of the whole."""
    if node.kind == "sum" or (node.kind == "unary" and node.text != "!"):
        return [
            summand
            for inner, arg in zip(node.text, node.args, strict=True)
            for summand in summands(arg, "+" if inner == sign else "-")
        ]
    return [(sign, node)]


class _Expansion:
    """The expansion of one formula into terms, which notes whether it keeps its intercept."""

    def __init__(self, dot: Sequence[str]) -> None:
        self.dot = dot
        self.limit = max(MAX_COLUMNS, len(dot))
        self.intercept = True

    def total(self, signed: Iterable[tuple[str, Node]], top: bool = True) -> _Terms:
        """Add and remove terms in order. At the `top` level, 0 and 1 set the intercept."""
        terms: _Terms = {}
        for sign, node in signed:
            if top and node.kind == "number" and node.text in ("0", "1"):
                self.intercept = (node.text == "1") == (sign == "+")
            elif sign == "+":
                self.extend(terms, self.expand(node, top).values())
            else:
                for key in self.expand(node, False):
                    terms.pop(key, None)
        return terms

    def expand(self, node: Node, top: bool = False) -> _Terms:
        if node == DOT:
            return self.extend({}, ((Node("name", name),) for name in self.dot))
        if node[:2] == ("call", "offset"):
            raise InputError("An offset takes one value and is only added: y ~ x + offset(z).")
        if node.kind in ("name", "call"):
            return {frozenset([node]): (node,)}
        if node.kind == "group":
            return self.total(summands(node.args[0], "+"), top)
        if is_bar(node):
            raise InputError(
                f"The group term {source(node)} is not supported there. It stands in its own "
                "brackets and is added to the mean's formula, as in y ~ x + (1 | g). For a logical "
                "'or', write I(a | b)."
            )
        if node.kind == "binary" and node.text in ("^", "**"):
            return self.power(node)
        if node.kind == "binary" and node.text in (":", "*", "/", "%in%"):
            return self.combine(node.text, self.expand(node.args[0]), self.expand(node.args[1]))
        raise InputError(
            f"{source(node)!r} is not a model term. Put arithmetic inside I(), as in I(2 * x), and "
            "an unusual column name in backticks, as in `2020`."
        )

    def combine(self, operator: str, left: _Terms, right: _Terms) -> _Terms:
        """Return the terms of `left` and `right` joined by `:`, `*`, `/` or `%in%`."""
        if operator == ":":
            return self.cross({}, left.values(), right.values())
        if operator == "*":
            return self.cross(
                self.extend(dict(left), right.values()), left.values(), right.values()
            )
        if operator == "/":
            return self.cross(dict(left), [_product(*left.values())], right.values())
        return self.cross({}, left.values(), [_product(*right.values())])

    def power(self, node: Node) -> _Terms:
        """Expand (a + b)^k to all interactions up to the order k."""
        base, exponent = node.args
        if exponent.kind != "number" or not exponent.text.isdigit() or int(exponent.text) < 1:
            raise InputError(
                f"In {source(node)!r}, ^ crosses terms and takes a positive whole number. "
                f"For arithmetic, write I({source(node)})."
            )
        if base.kind in ("name", "call"):  # R quietly reads x^2 as x, which nobody means
            raise InputError(
                f"In a formula, ^ crosses terms. For a power, write I({source(node)})."
            )
        single = self.expand(base)
        terms, newest = dict(single), list(single.values())
        for _ in range(min(int(exponent.text), len(single)) - 1):
            known = len(terms)
            self.cross(terms, newest, single.values())
            newest = list(terms.values())[known:]
        return terms

    def cross(self, terms: _Terms, left: Iterable[Product], right: Iterable[Product]) -> _Terms:
        """Add to `terms` the product of each left term with each right one, and return them."""
        left, right = list(left), list(right)
        if len(left) * len(right) > 20 * self.limit:
            raise self.too_many()
        return self.extend(terms, (_product(a, b) for a in left for b in right))

    def extend(self, terms: _Terms, more: Iterable[Product]) -> _Terms:
        for term in more:
            terms.setdefault(frozenset(term), term)
            if len(terms) > self.limit:
                raise self.too_many()
        return terms

    def too_many(self) -> InputError:
        return InputError(
            f"The formula would expand past the limit of {MAX_COLUMNS:,} columns. "
            "Ask for fewer interactions."
        )


def _product(*terms: Product) -> Product:
    return tuple(dict.fromkeys(variable for term in terms for variable in term))
