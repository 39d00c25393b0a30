"""Keep compiled kernels on disk. Whatever is wrong there costs a compilation, and never a fit."""

import atexit
import hashlib
import os
import shutil
import tempfile
import traceback
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

from sph_stan.support.runtime import cache_folder

# A call can fail once in reading and once in writing. The kernel is then in memory.
_ATTEMPTS = 3


def writable_folder(sources: Iterable[Path]) -> Path | None:
    """Return the folder for kernels compiled from `sources`, or None if none can be written.

    numba checks only a function's own file, so a caller would outlive a change to its callee.
    The folder is therefore named after all the sources.
    """
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    roots = [cache_folder() / "numba"]
    config: Any = numba.config
    if config.CACHE_DIR:
        place = 1 if os.environ.get("SPH_STAN_CACHE") else 0
        roots.insert(place, Path(config.CACHE_DIR) / "sph_stan")
    for root in roots:
        folder = root.absolute() / f"{numba.__version__}-{digest[:16]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
        with suppress(OSError):
            if any(folder.iterdir()):
                return _temporary_copy(folder)
    return None


def _temporary_copy(folder: Path) -> Path:
    """Copy a read-only cache for this process, as numba reads only a folder that it can write."""
    copy = Path(tempfile.mkdtemp(prefix="sph_stan_kernels_"))
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    for file in folder.rglob("*.nb[ci]"):
        target = copy / file.relative_to(folder)
        target.parent.mkdir(exist_ok=True)
        shutil.copyfile(file, target)
    return copy


class CachedKernel:
    """A compiled function that only Python can call."""

    def __init__(self, function: Callable[..., Any], folder: Path | None, **settings: Any) -> None:
        self._function = function
        self._uncached = numba.njit(**settings)(function)
        self._cached = _cached_in(folder, function, settings) if folder else None

    def __call__(self, *arguments: Any) -> Any:
        if any(getattr(argument, "foreign", False) for argument in arguments):
            return self._uncached(*arguments)  # no change to its source would show in the cache
        for _ in range(_ATTEMPTS):
            if (cached := self._cached) is None:
                break
            try:
                return cached(*arguments)
            except Exception as error:
                # The cache is used before the kernel starts, so the arguments are still untouched.
                if not _raised_by_cache(error):
                    raise
                self._discard(Path(cached.stats.cache_path))
        self._cached = None
        return self._uncached(*arguments)

    def _discard(self, folder: Path) -> None:
        """Delete the kernel's index and all its entries.

        Deleting only some could pair an entry with the wrong code.
        """
        module = Path(self._function.__code__.co_filename).stem
        with suppress(OSError):
            for file in list(folder.glob(f"{module}.{self._function.__name__}-*.nb[ci]")):
                file.unlink(missing_ok=True)


def _cached_in(folder: Path, function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    """Return the function as a kernel that is cached in `folder`, or None if it cannot be.

    numba might otherwise cache elsewhere, as in `__pycache__`, where a stale kernel would run.
    """
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        cached = numba.njit(cache=True, **settings)(function)
    except (RuntimeError, OSError):  # it found no folder at all
        return None
    finally:
        config.CACHE_DIR = before
    if not Path(cached.stats.cache_path).is_relative_to(folder):
        return None
    cached.compile = _in_turn(cached.compile, folder / f"{function.__name__}.lock")
    return cached


def _in_turn(compile_kernel: Callable[[Any], Any], lock: Path) -> Callable[[Any], Any]:
    """Let one process at a time load or compile a kernel.

    numba numbers a kernel's files in the order of compiling. Two processes could give one number to
    different signatures, and every later process would then run the wrong code.
    """

    def locked(signature: Any) -> Any:
        with ExitStack() as held:
            with suppress(OSError, NotImplementedError):  # The file system may have no locks.
                held.enter_context(FileLock(lock))
            return compile_kernel(signature)

    return locked


def _raised_by_cache(error: Exception) -> bool:
    """Return whether the error arose in numba's cache.

    Its type cannot tell, as unpickling a damaged file can raise any error.
    """
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == "numba.core.caching" for frame, _ in frames)
