"""Run a page's examples in order, in an empty folder, and return what each one prints."""

import contextlib
import io
import re
import shutil
import subprocess
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

WIDTH = 100
_NEXT = "-- the next example --"


def _in_python(code: str, names: dict[str, Any]) -> str:
    """Return what the code prints, with each warning at the place where it was raised."""
    printed, raised = io.StringIO(), dict[str, str]()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        # Other packages' warnings depend on their versions.
        if category.__module__.startswith("sph_stan") and str(message) not in raised:
            text = textwrap.fill(f"{category.__name__}: {message}", WIDTH, subsequent_indent="  ")
            raised[str(message)] = f"{text}\n"
            print(text)

    display = ("display.width", WIDTH, "display.max_columns", None, "display.precision", 3)
    with (
        pd.option_context(*display),
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("always")
        warnings.showwarning = show
        exec(code, names)
    output = printed.getvalue()
    for message, text in raised.items():  # A printed fit repeats its warnings.
        if " ".join(output.split()).count(message) > 1:
            output = output.replace(text, "")
    return output


def _in_r(codes: list[str]) -> list[str]:
    start = f"options(warn = 2, width = {WIDTH}, digits = 4, cli.unicode = FALSE); set.seed(1)\n"
    Path("page.R").write_text(start + f'cat("{_NEXT}")\n'.join(codes), encoding="utf-8")
    done = subprocess.run(["Rscript", "page.R"], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout.split(_NEXT)


def _trimmed(output: str) -> str:
    text = "\n".join(line.rstrip() for line in output.splitlines()).strip("\n")
    return text and re.sub(r"\n{3,}", "\n\n", text) + "\n"


def run(codes: list[str], language: str, seed: int = 1, pictures: Path | None = None) -> list[str]:
    """Every example gives its fits the seed 1, which `seed` replaces.

    The PNG files that the examples save are copied to any folder of `pictures`.
    """
    codes = [re.sub(r"\b(seed ?= ?)1\b", rf"\g<1>{seed}", code) for code in codes]
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        outputs = _in_r(codes) if language == "r" else [_in_python(code, names) for code in codes]
        for picture in Path().glob("*.png") if pictures else ():
            shutil.copy(picture, str(pictures))
    return [_trimmed(output) for output in outputs]
