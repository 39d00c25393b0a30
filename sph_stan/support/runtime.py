"""What every engine needs around it: a cache folder, cores, BLAS limits and progress."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs
import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController


def cache_folder() -> Path:
    return Path(os.environ.get("SPH_STAN_CACHE") or platformdirs.user_cache_dir("sph_stan"))


def available_cores() -> int:
    """Count the cores that this process may use: two at most under `R CMD check --as-cran`."""
    import joblib

    in_crans_check = os.environ.get("_R_CHECK_LIMIT_CORES_", "").lower() not in ("", "false")
    return min(joblib.cpu_count(), 2) if in_crans_check else joblib.cpu_count()


def announce(message: str, progress: bool | None) -> None:
    """Explain a long, one-off wait."""
    if progress is not False:
        print(f"sph_stan: {message}", file=sys.stderr, flush=True)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Leave the cores to the chains, and make rounding independent of how many there are.

    The limit is process-wide, so fits in several threads share it until the last one ends.
    """
    with _blas_lock:
        first = (
            _blas_limits[0] if _blas_limits else _thread_pools().limit(limits=1, user_api="blas")
        )
        _blas_limits.append(first)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop()
            if not _blas_limits:
                first.restore_original_limits()


def _watched() -> bool:
    """Return whether the output goes to a notebook or a terminal."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def shows_progress(progress: bool | None) -> bool:
    return _watched() if progress is None else progress


@contextmanager
def progress_bar(total: int, label: str, progress: bool | None) -> Iterator[Callable[[int], Any]]:
    """Yield a function that advances the bar. By default only a long, watched job shows one."""
    if not shows_progress(progress):
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, delay=0 if progress else 1.5, leave=False) as bar:
        yield bar.update
