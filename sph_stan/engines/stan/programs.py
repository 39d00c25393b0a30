"""The text of the Stan programs."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the programs inside the package; a checkout keeps them at its top.
_FOLDER = _PACKAGE / "stan_programs"
if not _FOLDER.is_dir():
    _FOLDER = _PACKAGE.parent / "stan"


class Program(NamedTuple):
    """The parts that a Stan program is put together from."""

    prior: str  # a file in stan/
    family: str  # a file in stan/families/
    statements: str | None = None  # in the place of that file
    response: str | None = None  # the statements that take the place of stan/responses/bounds.stan

    @property
    def name(self) -> str:
        return f"{self.prior}_{self.family}"


@cache
def source(program: Program) -> str:
    """Return the program as one self-contained text, so that its hash covers the included parts.

    The files include the SPH family, so that they are whole programs as they stand.
    """

    def expand(name: str) -> str:
        if name.startswith("families/") and program.statements:
            return program.statements
        if name.startswith("responses/") and program.response:
            return program.response
        name = name.replace("families/sph", f"families/{program.family}")
        text = (_FOLDER / name).read_text(encoding="utf-8")
        return re.sub(r"^#include (\S+)\n", lambda part: expand(part[1]), text, flags=re.MULTILINE)

    return expand(f"{program.prior}.stan")
