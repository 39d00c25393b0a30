"""How a formula uses each column: as labels, which must stay apart, or as numbers."""

from collections.abc import Collection, Iterable, Iterator
from enum import Enum, auto

from sph_stan.formula.functions import FACTORS
from sph_stan.formula.syntax import Node, names_in, walk


class Use(Enum):
    """A way in which a formula uses a column."""

    LABEL = auto()  # the levels of a factor, or matched with text
    CODE = auto()  # matched with numbers, but never computed with
    NUMBER = auto()


def uses_of(nodes: Iterable[Node], columns: Collection[str]) -> dict[str, set[Use]]:
    """Return the ways in which these expressions use each column."""
    found: dict[str, set[Use]] = {}
    for node in nodes:
        for name, use in _uses(node, columns):
            found.setdefault(name, set()).add(use)
    return found


def never_computed_with(nodes: Iterable[Node], columns: Collection[str]) -> set[str]:
    """Return the columns that these expressions use only as labels or codes."""
    return {name for name, uses in uses_of(nodes, columns).items() if Use.NUMBER not in uses}


def _uses(node: Node, columns: Collection[str]) -> Iterator[tuple[str, Use]]:
    kind, text, args = node
    if kind == "name" and text in columns:
        yield text, Use.NUMBER
    is_factor = kind == "call" and text in FACTORS
    is_match = kind == "binary" and text in ("==", "!=", "%in%")
    named = [name for name in names_in(*args) if name in columns] if is_factor or is_match else []
    if len(named) == 1 and Node("name", named[0]) in args:
        has_text = any(part.kind == "string" for part in walk(node))
        # relevel() takes a number for a place among labels, and for a value among numbers.
        is_label = has_text or (is_factor and text != "relevel")
        yield named[0], Use.LABEL if is_label else Use.CODE
    elif (kind, text, [arg.kind for arg in args]) != ("call", "is.na", ["name"]):
        for arg in args:
            yield from _uses(arg, columns)
