"""Run a page's examples in order, in an empty folder, and return what each one prints."""

import contextlib
import io
import re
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
    display = pd.option_context(
        "display.width", WIDTH, "display.max_columns", None, "display.precision", 3
    )
    printed = io.StringIO()
    with (
        display,
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        exec(code, names)
    # A printed fit repeats its warnings, and other packages' warnings depend on their versions.
    words = " ".join(printed.getvalue().split())
    ours = (each for each in caught if each.category.__module__.startswith("sph_stan"))
    lines = (
        textwrap.fill(f"{each.category.__name__}: {each.message}", WIDTH, subsequent_indent="  ")
        for each in ours
        if str(each.message) not in words
    )
    return "".join(f"{line}\n" for line in dict.fromkeys(lines)) + printed.getvalue()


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


def run(codes: list[str], language: str, seed: int = 1) -> list[str]:
    """Every example gives its fits the seed 1, which `seed` replaces."""
    codes = [re.sub(r"\b(seed ?= ?)1\b", rf"\g<1>{seed}", code) for code in codes]
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        outputs = _in_r(codes) if language == "r" else [_in_python(code, names) for code in codes]
    return [_trimmed(output) for output in outputs]
