"""Work in blocks, and refuse at once what cannot fit in memory."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from sph_stan.errors import InputError

_BLOCK_CELLS = 2_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    limit = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def require_memory(numbers: float, what: str, way_out: str) -> None:
    """`numbers` counts 8-byte values."""
    if numbers > 1e7 and 8 * numbers > (limit := memory_limit()):
        raise InputError(
            f"{what} needs about {8 * numbers / 2**30:,.1f} GiB of memory, and this machine has "
            f"{limit / 2**30:,.1f} GiB. {way_out}"
        )


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` items, each small enough to hold as a (width, items) array."""
    size = max(_BLOCK_CELLS // max(width, 1), 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))
