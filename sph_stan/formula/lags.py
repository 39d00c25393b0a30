"""lag() and diff(). Each call becomes a column, which is made from the whole table."""

from collections.abc import Collection

from sph_stan.errors import InputError
from sph_stan.formula.syntax import Node, parse, source

FUNCTIONS = ("lag", "diff")


def as_columns(node: Node, own: Collection[str]) -> Node:
    """Replace each call of lag() or diff() with a name. `own` names the caller's functions."""
    if node.kind == "call" and node.text in FUNCTIONS and node.text not in own:
        return Node("name", source(node))
    return node._replace(args=tuple(as_columns(arg, own) for arg in node.args))


def is_lagged(name: str) -> bool:
    return name.startswith(tuple(f"{function}(" for function in FUNCTIONS)) and name.endswith(")")


def read_call(name: str) -> tuple[str, Node, int]:
    """Return a lagged name's function, what it is applied to, and how many steps it looks back."""
    call = parse(name)
    steps = call.args[1] if len(call.args) == 2 else Node("number", "1")
    if steps.kind == "keyword" and steps.text in ("k", "n", "lag", "periods"):
        steps = steps.args[0]
    whole = steps.kind == "number" and steps.text.isdigit() and 0 < int(steps.text) < 10**9
    if call.kind != "call" or len(call.args) not in (1, 2) or not whole:
        raise InputError(f"Cannot compute {name}: write it as in lag(x) or lag(x, 2).")
    return call.text, as_columns(call.args[0], ()), int(steps.text)
