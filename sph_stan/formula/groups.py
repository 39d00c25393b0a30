"""lme4's group terms, such as (x | g): take them out of a formula, and refuse those not fitted."""

from dataclasses import dataclass, replace

from sph_stan.advice import option
from sph_stan.errors import InputError
from sph_stan.formula.syntax import DOT, Node, source, walk
from sph_stan.formula.terms import NO_INSTRUMENTS, Formula, Product, expand_terms, is_bar, summands

_AS_FACTOR = ("C", "factor", "as.factor")
_STRUCTURES = ("ar1", "cs", "diag", "homdiag", "us", "toep", "ou", "exp", "gau", "mat", "rr")


@dataclass(frozen=True)
class GroupTerm:
    """A term such as (x | g), with one grouping."""

    by: tuple[str, ...]  # the columns whose combinations are the levels
    terms: tuple[Product, ...]  # what varies by level, besides any intercept
    intercept: bool
    correlated: bool


def split_groups(formula: Formula) -> tuple[Formula, list[GroupTerm]]:
    """Return the formula's fixed part, and its group terms."""
    fixed, found = [], []
    for sign, node in formula.predictors:
        inner = node
        while inner.kind == "group":
            inner = inner.args[0]
        # lme4 reads y ~ x + 1 | g as (x + 1 | g), which few mean. y ~ 1 | g has one meaning.
        is_whole = len(formula.predictors) == 1 and inner.args[:1] == (Node("number", "1"),)
        if is_bar(inner) and (inner is not node or is_whole) and sign == "+":
            found += _group_terms(inner)
        elif is_bar(node) and len(formula.predictors) == 1:
            raise _bare_bar(formula.response, node)
        elif node.kind == "call" and node.text in _STRUCTURES and any(map(is_bar, node.args)):
            raise InputError(
                f"{source(node)} is not supported: a level's effects are either freely correlated, "
                "as in (x | g), or independent, as in (x || g)."
            )
        else:
            fixed.append((sign, node))
    return replace(formula, predictors=fixed), found


def _bare_bar(response: Node, bar: Node) -> InputError:
    """Return the error for y ~ x | g, by which others mean fixed effects or instruments."""
    names = [
        source(node).replace("^", ":").replace(" ", "") for _, node in summands(bar.args[1], "+")
    ]
    return InputError(
        f"A bar without brackets is not supported. For fixed effects, fit '{source(response)} ~ "
        f"{source(bar.args[0])}' with " + option("absorb", names if names[1:] else names[0]) + ". "
        f"A group term stands in its own brackets, as in y ~ x + (1 | g). {NO_INSTRUMENTS}"
    )


def _group_terms(bar: Node) -> list[GroupTerm]:
    """Return a term for each grouping on the right of a bar."""
    left, right = bar.args
    whole = f"({source(bar)})"
    if is_bar(left):
        raise InputError(f"{whole} is not supported: a group term has one bar, as in (x | g).")
    if any(part == DOT or part[:2] == ("call", "offset") for part in walk(left)):
        raise InputError(f"{whole} is not supported: '.' and offset() cannot vary by group.")
    terms, intercept = expand_terms(Formula(left, summands(left, "+"), []), ())
    if not terms and not intercept:
        raise InputError(f"In {whole} nothing varies by group. For an intercept, write (1 | g).")
    return [
        GroupTerm(tuple(dict.fromkeys(by)), tuple(terms), intercept, bar.text == "|")
        for by in _groupings(right, whole)
    ]


def _groupings(node: Node, whole: str) -> list[tuple[str, ...]]:
    """Return the columns of each grouping that `node` names. a/b gives both a and a:b."""
    if node.kind == "name":
        return [(node.text,)]
    as_factor = node.kind == "call" and node.text in _AS_FACTOR and len(node.args) == 1
    if node.kind == "group" or as_factor:
        return _groupings(node.args[0], whole)
    if node[:2] in (("binary", "/"), ("binary", ":")):
        outer, inner = (_groupings(side, whole) for side in node.args)
        if node.text == "/":
            return [*outer, *(outer[-1] + by for by in inner)]
        if len(outer) == len(inner) == 1:
            return [outer[0] + inner[0]]
    raise InputError(
        f"Grouping by {source(node)}, in {whole}, is not supported. Name a column, a:b or a/b. "
        "For crossed groups, write (1 | a) + (1 | b)."
    )
