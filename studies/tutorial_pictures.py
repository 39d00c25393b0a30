"""python -m studies.tutorial_pictures FOLDER runs the tutorial, and keeps the pictures it shows."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def examples(page: Path) -> list[str]:
    """The Python blocks of a page of the manual."""
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def draw(folder: Path) -> None:
    text, folder = PAGE.read_text(encoding="utf-8"), folder.resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec(compile("\n".join(examples(PAGE)), PAGE.name, "exec"), {})
        for name in re.findall(r"\(pictures/tutorial_(\w+\.png)\)", text):
            shutil.copy(name, folder / f"tutorial_{name}")


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
