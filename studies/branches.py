"""python -m studies.branches counts the files of the package that test for each feature.

A test is a feature's name in the condition of an `if`, a `while` or a conditional expression, or
before an `and` or an `or`. Reading one of its attributes there, or calling it, does not count.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

FEATURES = {
    "panels": {"panel", "is_one_series", "in_panel"},
    "groups": {"groupings", "groups", "levels", "grouped", "has_levels"},
    "ar": {"ar", "serial", "links", "is_exact_series"},
    "censoring": {"censoring", "censored", "is_observed", "unseen", "Bounds"},
    "wide factors": {"folded", "Folded", "has_wide_factors", "CompactMatrix"},
    "quantiles": {"quantile"},
    "known errors": {"known_se"},
}


def _conditions(tree: ast.AST) -> Iterator[ast.AST]:
    for node in ast.walk(tree):
        if isinstance(node, ast.If | ast.IfExp | ast.While):
            yield node.test
        elif isinstance(node, ast.comprehension):
            yield from node.ifs
        elif isinstance(node, ast.BoolOp):
            yield from node.values[:-1]


def tested_names(source: str) -> set[str]:
    names = set()
    for condition in _conditions(ast.parse(source)):
        nodes = list(ast.walk(condition))
        used = [node.func for node in nodes if isinstance(node, ast.Call)]
        used += [node.value for node in nodes if isinstance(node, ast.Attribute | ast.Subscript)]
        names |= {getattr(n, "attr", getattr(n, "id", "")) for n in nodes if n not in used}
    return names


def main(folder: str = str(Path(__file__).parents[1] / "sph_stan")) -> None:
    files = [tested_names(path.read_text(encoding="utf-8")) for path in Path(folder).rglob("*.py")]
    for feature, names in (FEATURES | {"any": set().union(*FEATURES.values())}).items():
        print(f"{feature}: {sum(bool(names & tested) for tested in files)} of {len(files)} files")


if __name__ == "__main__":
    main(*sys.argv[1:])
