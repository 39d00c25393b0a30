"""Compile kernels once per install, into the user's cache folder."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from sph_stan.engines.runtime import announce, cache_folder
from sph_stan.model import autoregression, spec

Function = TypeVar("Function", bound=Callable[..., Any])


def _kernel_cache() -> str:
    # numba checks only a function's own file, so a caller would outlive a change to its callee.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    sources += [Path(autoregression.__file__), Path(spec.__file__)]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    return str(cache_folder() / "numba" / digest.hexdigest()[:16])


_CACHE = _kernel_cache()


def _compile(function: Function, fastmath: set[str] | bool) -> Function:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, _CACHE
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # no folder at all can be written
        return numba.njit(**settings)(function)
    finally:
        config.CACHE_DIR = before


def kernel(function: Function) -> Function:
    return _compile(function, False)


def row_kernel(function: Function) -> Function:
    """For loops over rows: sums may be reordered, so that they run in vector registers."""
    return _compile(function, {"reassoc", "contract"})


class _Notice(event.Listener):
    def __init__(self, progress: bool | None) -> None:
        self.progress = progress

    def on_start(self, compilation: Any) -> None:
        announce("compiling part of the Gibbs sampler, once for this install.", self.progress)
        self.progress = False

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def announcing_compilation(progress: bool | None) -> Iterator[None]:
    with event.install_listener("numba:compile", _Notice(progress)):
        yield
