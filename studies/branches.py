"""python -m studies.branches [FOLDER] counts the files of the package that test for each feature.

A test is a feature's name in the condition of an `if`, a `while` or a conditional expression, or
before an `and` or an `or`. Reading one of its attributes there, or looping over it, does not count.
Neither does asking a kind for a trait, which the last line counts apart.
"""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Each pattern must match the end of a name, or of a chain of attributes.
FEATURES = {
    "panels": r"panel|is_one_series|in_panel|OneSeries",
    "groups": r"groupings|(problem|posterior)\.(groups|levels)|groups\.factors|grouped|has_levels",
    "ar": r"ar|[sS]erial|links|is_exact_series|conditional",
    "censoring": r"censoring|censored|is_observed|(noise\.|^)unseen|Bounds",
    "wide factors": r"[fF]olded|has_wide_factors|CompactMatrix",
    "quantiles": r"quantile",
    "known errors": r"known_se",
}
_IN_ENGINES = r"^(groups|levels|shared|factors)"  # Elsewhere these may be a factor's, or an option.
_TRAITS = r"persists|judges_residuals|is_plain|changes_design|family\.symmetric|groups\.learned"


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
        used += [node.iter for node in nodes if isinstance(node, ast.comprehension)]
        tested = (n for n in nodes if isinstance(n, ast.Name | ast.Attribute) and n not in used)
        names |= set(map(ast.unparse, tested))
    return names


def main(folder: str = str(Path(__file__).parents[1] / "sph_stan")) -> None:
    paths = sorted(Path(folder).rglob("*.py"))
    names = {path: tested_names(path.read_text(encoding="utf-8")) for path in paths}

    def testing(pattern: str) -> set[Path]:
        return {p for p in paths if any(re.search(rf"\b({pattern})$", n) for n in names[p])}

    found = {feature: testing(pattern) for feature, pattern in FEATURES.items()}
    found["groups"] |= {path for path in testing(_IN_ENGINES) if "engines" in path.parts}
    found["any"] = set().union(*found.values())
    found["only a trait"] = testing(_TRAITS) - found["any"]
    for feature, files in found.items():
        print(f"{feature}: {len(files)} of {len(paths)} files")
    print(*sorted(str(path.relative_to(folder)) for path in found["any"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
