"""The cells that are not held, or are only held to be no narrower, each with its reason."""

from dataclasses import dataclass
from fnmatch import fnmatch

EVERY = ()


@dataclass(frozen=True)
class Excuse:
    rows: tuple[str, ...]  # patterns of their names
    way: str
    columns: tuple[str, ...]
    reason: str
    only_wider: bool = False  # The centre is still held, and the interval may not be narrower.


EXCUSES = []


def excuse_for(row, way, column):
    for excuse in EXCUSES:
        in_row = any(fnmatch(row.name, pattern) for pattern in excuse.rows)
        if in_row and way == excuse.way and column in (excuse.columns or [column]):
            return excuse
    return None
