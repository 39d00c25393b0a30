"""Compile kernels once per install, into the user's cache folder."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import singledispatch
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from sph_stan.engines.gibbs.kernel_cache import CachedKernel, writable_folder
from sph_stan.model import spec
from sph_stan.model.families import contaminated
from sph_stan.numerics import autoregression
from sph_stan.start import factors
from sph_stan.support.runtime import announce

Function = TypeVar("Function", bound=Callable[..., Any])

# The releases of numba on which linking.py has been tested. Any other compiles without it.
_LINKS = ".".join(numba.__version__.split(".")[:2]) in {f"0.{minor}" for minor in range(61, 69)}

_SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: Any = _SETTINGS | {"no_cpython_wrapper": True}
if _LINKS:
    from sph_stan.engines.gibbs import linking

    _INNER["pipeline_class"] = linking.LinkingCompiler

# Every file whose functions or constants a kernel may hold.
_SOURCES = (
    *sorted(Path(__file__).parent.rglob("*.py")),
    *(Path(str(module.__file__)) for module in (autoregression, spec, contaminated, factors)),
)
_CACHE = writable_folder(_SOURCES)


def entry_kernel(function: Function) -> Function:
    """A kernel that only Python calls. Its cache holds all that it calls in turn."""
    config: Any = numba.config
    if config.DISABLE_JIT:
        return function
    return cast(Function, CachedKernel(function, _CACHE, fastmath=False, **_SETTINGS))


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
        when = "once for this install" if _CACHE else "which no cache folder can be written to keep"
        announce(f"compiling part of the Gibbs sampler, {when}.", self.progress)
        self.progress = False

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def announcing_compilation(progress: bool | None) -> Iterator[None]:
    with ExitStack() as listeners:
        listeners.enter_context(event.install_listener("numba:compile", _Notice(progress)))
        if _LINKS:
            listeners.enter_context(linking.linking_helpers())
        yield
