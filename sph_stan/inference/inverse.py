"""The way back from a log or a root of the response, as its formula writes it."""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.errors import InputError
from sph_stan.formula.syntax import Node, parse

_RATES = {"log": 1.0, "log1p": 1.0, "log2": np.log(2), "log10": np.log(10), "sqrt": 0.0}


@dataclass(frozen=True)
class Inverse:
    """The inverse of a formula's log or root of `shift + sign * response`."""

    rate: float  # that argument is exp(rate * value), or at 0 the square of the value
    shift: float
    sign: float = 1.0

    def argument(self, values: np.ndarray) -> np.ndarray:
        """Undo the log or the root."""
        return np.exp(self.rate * values) if self.rate else np.maximum(values, 0) ** 2

    def response(self, argument: np.ndarray) -> np.ndarray:
        """Undo the shift and the sign."""
        return self.sign * (argument - self.shift)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.response(self.argument(values))


def _only_encloses(node: Node) -> bool:
    """Return whether the node is brackets or I(), which change no value."""
    return node.kind == "group" or (node.kind == "call" and node.text == "I" and bool(node.args))


def _summands(node: Node, sign: float = 1.0) -> list[tuple[float, Node]]:
    """Return the signed parts of a sum, however it is bracketed."""
    if node.kind == "sum":
        signs = [-sign if each == "-" else sign for each in node.text]
        return [part for pair in zip(node.args, signs, strict=True) for part in _summands(*pair)]
    if node.kind == "unary" and node.text in "+-":
        return _summands(node.args[0], -sign if node.text == "-" else sign)
    if _only_encloses(node):
        return _summands(node.args[0], sign)
    return [(sign, node)]


def _undoing(design: Design, rate: float, argument: Node, added: float = 0.0) -> Inverse:
    """Return the inverse of a log or root of `argument`, after finding its shift and sign."""
    parts = _summands(argument)
    shift = sum(sign * float(part.text) for sign, part in parts if part.kind == "number")
    reflected = all(sign < 0 for sign, part in parts if part.kind != "number")
    written = Inverse(rate, shift + added, -1.0 if reflected else 1.0)
    if sum(part.kind != "number" for _, part in parts) == 1:
        return written
    # A shift that is computed, as in log(y - min(y) + 1), is the same in every row.
    seen = ~design.marking(design.response_kind.unseen)
    if not seen.any():
        return written
    values = written.argument(design.y[seen])
    for sign, part in parts:
        if part.kind == "name" and part.text in design.sources:
            shifts = values - sign * design.sources[part.text][seen]
            if np.ptp(shifts) <= 1e-9 * np.abs(values).max():
                return replace(written, shift=float(np.median(shifts)), sign=sign)
    return written


def inverse_of(design: Design) -> Inverse:
    """Return the inverse of the response's transform. Refuse any but a log or a square root."""
    response = design.response
    try:
        node = parse(response)
    except InputError:
        node = Node("name", response)
    while _only_encloses(node):
        node = node.args[0]
    name = node.text.removeprefix("np.")
    args = [each.args[0] if each.kind == "keyword" else each for each in node.args]
    if node.kind == "call" and name in _RATES and len(args) == 1:
        return _undoing(design, _RATES[name], args[0], name == "log1p")
    if node.kind == "call" and name == "log" and len(args) == 2 and args[1].kind == "number":
        return _undoing(design, float(np.log(float(args[1].text))), args[0])
    raise InputError(
        f"original_scale undoes a log or sqrt that the formula takes of the response, and "
        f"{response!r} is neither."
    )
