"""Find the examples of a page, and write each one's output under it."""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PICTURES = ROOT / "docs" / "pictures"


@dataclass(frozen=True)
class Example:
    code: str
    shown: str


def _pattern(language: str) -> re.Pattern[str]:
    """Match a block of code, and the block of text that directly follows it if there is one."""
    lines = r"(?:(?!```).*\n)*"
    return re.compile(rf"^(```{language}\n({lines})```\n)(?:\n```text\n({lines})```\n)?", re.M)


def examples(page: Path, language: str = "python") -> list[Example]:
    found = _pattern(language).findall(page.read_text(encoding="utf-8"))
    return [Example(code, shown) for _, code, shown in found]


def write_outputs(page: Path, language: str, outputs: list[str]) -> None:
    blocks = (f"\n```text\n{output}```\n" if output else "" for output in outputs)
    text = _pattern(language).sub(
        lambda match: match[1] + next(blocks), page.read_text(encoding="utf-8")
    )
    page.write_text(text, encoding="utf-8")
