"""python -m studies.tutorial_pictures FOLDER runs the tutorial, and keeps the pictures it shows."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

from studies.examples.pages import examples

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def draw(folder: Path) -> None:
    text, folder = PAGE.read_text(encoding="utf-8"), folder.resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec("\n".join(example.code for example in examples(PAGE)), {})
        for name in re.findall(r"\(pictures/tutorial_(\w+\.png)\)", text):
            shutil.copy(name, folder / f"tutorial_{name}")


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
