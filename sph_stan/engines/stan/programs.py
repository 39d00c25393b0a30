"""The text of the Stan programs."""

import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the programs inside the package; a checkout keeps them at its top.
_FOLDER = _PACKAGE / "stan_programs"
if not _FOLDER.is_dir():
    _FOLDER = _PACKAGE.parent / "stan"


def _read(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


@cache
def source(program: str) -> str:
    """One self-contained text, so that its hash covers the included parts too."""
    text = _read(f"{program}.stan")
    return re.sub(r"^#include (\S+)\n", lambda match: _read(match[1]), text, flags=re.MULTILINE)
