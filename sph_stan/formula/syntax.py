"""Formula text to a tree and back, with R's names and operator precedence.

Python's parser will not do: it reads `Air.Flow` as an attribute, `^` as xor and `lambda` as a
keyword. Saved fits hold text in this grammar, so it may grow but must not change.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sph_stan.errors import InputError


class Node(NamedTuple):
    """One node of a formula's tree.

    `kind` is name, number, string, call, keyword, list, group, unary, binary, sum or dot.
    """

    kind: str
    text: str  # a sum is flat, however long, and holds here one sign for each of its args
    args: tuple["Node", ...] = ()


_NAME = r"""(?!\.?[0-9])[^\s`"'~+\-*/^:%|&!<>=(),\[\]{}$@#;\\?]+"""
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?:L\b)?
    |(?P<name>{_NAME})
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%%|%/%|\*\*|\|\||[<>=!]=|\S))""",
    re.VERBOSE | re.DOTALL,
)
_PRECEDENCE = {
    operator: level
    for level, operators in enumerate(
        ["~", "| ||", "&", "", "< <= > >= == !=", "+ -", "* /", "%in% %% %/%", ":", "", "^ **"], 1
    )
    for operator in operators.split()
}
_PREFIX_PRECEDENCE = {"!": 4, "-": 10, "+": 10}
_MAX_DEPTH = 100
DOT = Node("dot", ".")


def parse(text: str) -> Node:
    parser = _Parser(text)
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    """A precedence-climbing parser of one formula's tokens."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            (str(match.lastgroup), match[str(match.lastgroup)], match.start(str(match.lastgroup)))
            for match in _TOKEN.finditer(text.rstrip())
        ]
        self.tokens.append(("symbol", "", len(text)))
        self.at = self.depth = 0

    def peek(self, ahead: int = 0) -> str | None:
        """Return the coming symbol ("" at the end), or None before a name or a literal."""
        kind, text, _ = self.tokens[min(self.at + ahead, len(self.tokens) - 1)]
        return text if kind == "symbol" else None

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1][1]

    def expect(self, symbol: str) -> None:
        if self.peek() != symbol:
            raise self.unexpected()
        self.take()

    def unexpected(self) -> InputError:
        _, text, start = self.tokens[self.at]
        shown = self.text[max(0, start - 60) : start + 30]
        if not text:
            return InputError(f"The formula {shown!r} ends too soon: a term or bracket is missing.")
        return InputError(
            f"Cannot read the formula {shown!r}: unexpected {text!r} at character {start + 1}. "
            "Put a column name that has spaces or symbols in backticks, as in `my column`."
        )

    def deepen(self) -> None:
        """Count one more level of nesting, and refuse too many."""
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise InputError(f"The formula nests operations past the limit of {_MAX_DEPTH}.")

    def expression(self, above: int = 0) -> Node:
        """Parse an expression whose operators all have a precedence higher than `above`."""
        outer_depth = self.depth
        self.deepen()
        left = self.operand()
        while (level := _PRECEDENCE.get(self.peek() or "", 0)) > above:
            self.deepen()
            if self.peek() in ("+", "-"):
                signs, parts = ["+"], [left]
                while self.peek() in ("+", "-"):
                    signs.append(self.take())
                    parts.append(self.expression(level))
                left = Node("sum", "".join(signs), tuple(parts))
            else:
                operator = self.take()
                right = self.expression(level - 1 if operator in ("^", "**") else level)
                left = Node("binary", operator, (left, right))
        self.depth = outer_depth
        return left

    def operand(self) -> Node:
        """Parse a literal, a name, a call, a prefix operation or anything in brackets."""
        kind, text, _ = self.tokens[self.at]
        if kind == "symbol" and text not in ("(", "[", *_PREFIX_PRECEDENCE):
            raise self.unexpected()
        self.take()
        if kind == "number":
            return Node(kind, text)
        if kind in ("quoted", "string"):
            unescaped = re.sub(r"""\\([\\`"'])""", r"\1", text[1:-1])
            return Node("name" if kind == "quoted" else kind, unescaped)
        if kind == "name":
            if self.peek() != "(":
                return DOT if text == "." else Node(kind, text)
            self.take()
            args = self.arguments(")")
            if text == "Q" and [arg.kind for arg in args] == ["string"]:  # patsy's backticks
                return Node("name", args[0].text)
            return Node("call", text, args)
        if text in _PREFIX_PRECEDENCE:
            return Node("unary", text, (self.expression(_PREFIX_PRECEDENCE[text]),))
        args = self.arguments(")" if text == "(" else "]")
        return Node("group" if text == "(" and len(args) == 1 else "list", "", args)

    def arguments(self, closing: str) -> tuple[Node, ...]:
        args = []
        while self.peek() != closing:
            if self.tokens[self.at][0] == "name" and self.peek(1) == "=":
                name = self.take()
                self.take()
                args.append(Node("keyword", name, (self.expression(),)))
            else:
                args.append(self.expression())
            if self.peek() != closing:
                self.expect(",")
        self.take()
        return tuple(args)


def source(node: Node) -> str:
    """Return evenly spaced text that parses back to `node`."""
    kind, text, args = node
    parts = [source(arg) for arg in args]
    match kind:
        case "name":
            return text if text != "." and re.fullmatch(_NAME, text) else _quote(text, "`")
        case "string":
            return _quote(text, "'")
        case "call" | "group":
            return f"{text}({', '.join(parts)})"
        case "list":
            return f"[{', '.join(parts)}]"
        case "keyword":
            return f"{text}={parts[0]}"
        case "binary":
            return (text if text in ("^", ":") else f" {text} ").join(parts)
        case "sum":
            return " ".join(f"{sign} {part}" for sign, part in zip(text, parts, strict=True))[2:]
    return text + "".join(parts)


def _quote(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def label(node: Node) -> str:
    """Return the name that results show, in which a plain column has no backticks."""
    return node.text if node.kind == "name" else source(node)


def walk(node: Node) -> Iterator[Node]:
    yield node
    for arg in node.args:
        yield from walk(arg)


def names_in(*nodes: Node) -> list[str]:
    """Return the columns and constants that the nodes mention, once each and in order."""
    return list({part.text: None for node in nodes for part in walk(node) if part.kind == "name"})
