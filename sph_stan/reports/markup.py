"""A frame of text that writes itself as LaTeX, HTML or Markdown, with its names escaped."""

import os
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from sph_stan.support.writing import replacing

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
File = str | os.PathLike[str] | None


def _for_latex(text: str) -> str:
    return re.sub(r"(?<![\w)])-(?=\d)", "$-$", "".join(_LATEX.get(sign, sign) for sign in text))


def _for_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|~^$&])", r"\\\1", text)


def _written(lines: list[str], path: File) -> str:
    text = "\n".join(lines) + "\n"
    if path is not None:
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return text


class Table(pd.DataFrame):
    """A frame of text whose writers return their text, and also save it if given a path."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _cells(self, escape: Callable[[str], str]) -> list[list[str]]:
        rows = [("", *self.columns), *self.itertuples(name=None)]
        return [[escape(" ".join(str(cell).split())) for cell in row] for row in rows]

    def to_latex(self, path: File = None) -> str:
        """Return a LaTeX `tabular`, which needs no package."""
        head, *body = (" & ".join(row) + r" \\" for row in self._cells(_for_latex))
        last = max((j + 1 for j, label in enumerate(self.index) if label == ""), default=0)
        body[last:last] = [r"\hline"] * (0 < last < len(body))
        begin = rf"\begin{{tabular}}{{l{'c' * self.shape[1]}}}"
        return _written(
            [begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"], path
        )

    def to_html(self, path: File = None, **options: Any) -> str:
        return _written([pd.DataFrame(self).to_html(**{"escape": True} | options)], path)

    def to_markdown(self, path: File = None) -> str:
        rows = self._cells(_for_markdown)
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, [":" + "-" * (w - 2) + (":" if j else "-") for j, w in enumerate(widths)])
        return _written([f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows], path)
