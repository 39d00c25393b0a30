"""Compile kernels once per install, into the user's cache folder."""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, singledispatch
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from sph_stan.engines.gibbs.compiling.cache import CachedKernel, writable_folder
from sph_stan.model import spec
from sph_stan.model.families import contaminated
from sph_stan.model.priors import adaptive
from sph_stan.numerics import stationary
from sph_stan.problem import factors
from sph_stan.support.runtime import announce

Function = TypeVar("Function", bound=Callable[..., Any])

# The releases of numba on which linking.py has been tested. Any other compiles without it.
_LINKS = ".".join(numba.__version__.split(".")[:2]) in {f"0.{minor}" for minor in range(61, 69)}

_SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: Any = _SETTINGS | {"no_cpython_wrapper": True}
if _LINKS:
    from sph_stan.engines.gibbs.compiling import linking

    _SETTINGS["pipeline_class"] = linking.EntryCompiler
    _INNER["pipeline_class"] = linking.LinkingCompiler

# Every file whose functions or constants a kernel may hold.
_SOURCES = (
    *sorted(Path(__file__).parents[1].rglob("*.py")),
    *(Path(str(m.__file__)) for m in (stationary, spec, contaminated, factors, adaptive)),
)
_CACHE = writable_folder(_SOURCES)
_OBJECTS_A_COLLECTION = 100_000


def entry_kernel(function: Function) -> Function:
    """Compile a kernel that only Python calls. Its cache holds all that it calls in turn."""
    config: Any = numba.config
    if config.DISABLE_JIT:
        return function
    return cast(Function, CachedKernel(function, _CACHE, fastmath=False, **_SETTINGS))


def kernel(function: Function) -> Function:
    """Compile a kernel that only kernels call."""
    return numba.njit(fastmath=False, **_INNER)(function)


def row_kernel(function: Function) -> Function:
    """Compile a loop over rows, whose sums may be reordered to run in vector registers."""
    return numba.njit(fastmath={"reassoc", "contract"}, **_INNER)(function)


def inline_kernel(function: Function) -> Function:
    """Compile arithmetic to be inlined in a loop over rows, keeping its order of operations."""
    return numba.njit(fastmath={"contract"}, forceinline=True, **_INNER)(function)


def for_python(inner: Function) -> Function:
    """Return an entry for Python to a kernel, which other kernels still call directly."""
    return entry_kernel(getattr(inner, "py_func", inner))


def _by_type(default: Callable[..., Any], **settings: Any) -> Any:
    """Make a function that dispatches on the class of its first argument, a NamedTuple.

    It runs the class's method of the same name, a form given to `register`, or else `default`.
    Inside kernels the choice is made on compiling.
    """
    forms = singledispatch(default)

    def form(kind: type) -> Any:
        return getattr(kind, default.__name__, None) or forms.dispatch(kind)

    def generic(*arguments: Any) -> Any:
        return form(type(arguments[0]))(*arguments)

    vars(generic)["register"] = forms.register
    choose = overload(generic, jit_options=_INNER | settings, strict=False)
    choose(lambda *types: form(types[0].instance_class))
    return generic


by_type = partial(_by_type, fastmath=False)
inline_by_type = partial(_by_type, fastmath={"contract"}, forceinline=True)


class _Notice(event.Listener):
    """A listener that tells the user, once, that numba has begun to compile."""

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
    """Announce any compiling within the block, and make it quicker."""
    with ExitStack() as listeners:
        # Compiling makes millions of objects, and each full collection would visit them all.
        if 0 < (thresholds := gc.get_threshold())[0] < _OBJECTS_A_COLLECTION:
            gc.set_threshold(_OBJECTS_A_COLLECTION, *thresholds[1:])
            listeners.callback(gc.set_threshold, *thresholds)
        listeners.enter_context(event.install_listener("numba:compile", _Notice(progress)))
        if _LINKS:
            listeners.enter_context(linking.linking_helpers())
        yield


def with_room_to_recurse(task: Callable[[], None]) -> None:
    """Run `task` with a large block of memory for its frames, which speeds up compiling.

    CPython keeps frames in small blocks, and returns each to the system as it empties. numba's deep
    calls cross from block to block some 300,000 times. This function's frame claims one large
    block, whose other half then holds them all.
    """
    task()


with_room_to_recurse.__code__ = with_room_to_recurse.__code__.replace(co_stacksize=2**16)
