"""Compile kernels once per install, into the user's cache folder."""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import singledispatch
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import overload

from sph_stan.engines.gibbs.linking import LinkingCompiler, LinkingHelpers
from sph_stan.model import spec
from sph_stan.model.families import contaminated
from sph_stan.numerics import autoregression
from sph_stan.start import factors
from sph_stan.support.runtime import announce, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def _kernel_cache() -> str:
    # numba checks only a function's own file, so a caller would outlive a change to its callee.
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    sources += [Path(autoregression.__file__), Path(spec.__file__), Path(contaminated.__file__)]
    sources.append(Path(factors.__file__))
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    return str(cache_folder() / "numba" / digest.hexdigest()[:16])


_CACHE = _kernel_cache()


_SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: Any = _SETTINGS | {"no_cpython_wrapper": True, "pipeline_class": LinkingCompiler}


def entry_kernel(function: Function) -> Function:
    """A kernel that Python calls. Its cache holds all that it calls in turn."""
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, _CACHE
    try:
        return numba.njit(cache=True, fastmath=False, **_SETTINGS)(function)
    except RuntimeError:  # no folder at all can be written
        return numba.njit(fastmath=False, **_SETTINGS)(function)
    finally:
        config.CACHE_DIR = before


def kernel(function: Function) -> Function:
    """A kernel that only kernels call."""
    return numba.njit(fastmath=False, **_INNER)(function)


def row_kernel(function: Function) -> Function:
    """For loops over rows: sums may be reordered, so that they run in vector registers."""
    return numba.njit(fastmath={"reassoc", "contract"}, **_INNER)(function)


def inline_kernel(function: Function) -> Function:
    """For arithmetic inside a loop over rows. It keeps its own order of operations there."""
    return numba.njit(fastmath={"contract"}, forceinline=True, **_INNER)(function)


def for_python(inner: Function) -> Function:
    """An entry to a kernel, which other kernels go on calling without the cost of one."""
    return entry_kernel(getattr(inner, "py_func", inner))


def by_family(function: Callable[..., Any]) -> Any:
    """Like `singledispatch`, but inside kernels, where the choice is made on compiling.

    The first argument is a family's NamedTuple, and `function` is the default.
    """
    generic = singledispatch(function)

    def choose(*types: Any) -> Callable[..., Any]:
        return generic.dispatch(types[0].instance_class)

    overload(generic, jit_options=_INNER | {"fastmath": False}, strict=False)(choose)
    return generic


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
    """The collector rests meanwhile, as it would spend a tenth of the time on numba's objects."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with (
            event.install_listener("numba:compile", _Notice(progress)),
            event.install_listener("numba:compile", LinkingHelpers()),
        ):
            yield
    finally:
        if collecting:
            gc.enable()
