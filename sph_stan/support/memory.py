"""Work in blocks, and refuse at once what cannot fit in memory."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from sph_stan.errors import InputError

_BLOCK_CELLS = 2_000_000
_TOO_FEW_TO_CHECK = 1e7
DESIGN_COPIES = 5  # that a fit holds at once, at the least


@cache
def container_limit(root: Path = Path("/")) -> float:
    """Return the lowest memory limit of this process's control group and those above it.

    Both versions of cgroups are read. A container sees its own group at the top, while Slurm and
    systemd put theirs further down.
    """
    memberships = ["0::/", "0:memory:/"]
    with suppress(OSError, ValueError):
        memberships += (root / "proc/self/cgroup").read_text().splitlines()
    limit = float("inf")
    for line in memberships:
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        top = root / "sys/fs/cgroup" / controllers
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # ValueError for "max"
                limit = min(limit, int((top / folder / name).read_text()))
    return limit


@cache
def _machine_memory() -> int:
    return psutil.virtual_memory().total


def _ceilings() -> Iterator[tuple[float, str]]:
    """Yield each bound on the bytes available, with the words that name it in a message.

    A limit on the container or the process is strict, so the memory in use is taken off it.
    """
    yield _machine_memory(), "this machine has"
    if sys.platform != "linux":  # no other enforces these
        return
    import resource

    used = psutil.Process().memory_info()
    if container_limit() < _machine_memory():
        yield container_limit() - used.rss, "the limit of this container or job leaves"
    for kind, taken, flag in (
        (resource.RLIMIT_AS, used.vms, "-v"),
        (resource.RLIMIT_DATA, used.data, "-d"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - taken, f"this process's limit (ulimit {flag}) leaves"


def require_memory(numbers: float, what: str, way_out: str) -> None:
    """Refuse a job if its `numbers` 8-byte values cannot fit in memory."""
    if numbers <= _TOO_FEW_TO_CHECK:
        return
    room, whose = min(_ceilings())
    if 8 * numbers > room:
        needed, left = (f"{max(size, 0) / 2**30:,.1f} GiB" for size in (8 * numbers, room))
        about = "over" if needed == left else "about"
        raise InputError(f"{what} needs {about} {needed} of memory, and {whose} {left}. " + way_out)


@contextmanager
def naming_lack_of_memory() -> Iterator[None]:
    """Turn a MemoryError into advice, for a job that passed its estimate but still ran out."""
    try:
        yield
    except MemoryError as error:
        raise InputError(
            f"The fit ran out of memory. Use fewer rows, columns or draws. {error}".strip()
        ) from error


def blocks(count: int, width: int) -> Iterator[slice]:
    """Yield slices of `count` items, each small enough to hold as a (width, items) array."""
    size = max(_BLOCK_CELLS // max(width, 1), 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))
