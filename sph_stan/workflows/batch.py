"""Run many fits through joblib, so that any of its back ends, Dask among them, can do the work."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import joblib
from joblib.parallel import get_active_backend

from sph_stan.support.runtime import progress_bar


def run_batch(
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    count: int,
    *,
    cores: int | None,
    progress: bool | None,
    label: str,
) -> Iterator[Any]:
    """Yield `function(*task)` for each task, in order.

    Without `cores`, the number of jobs is that of `joblib.parallel_config`, or else all there are.
    """
    backend, configured = get_active_backend()
    streams = getattr(backend, "supports_return_generator", False)
    # joblib starts every process that it is asked for, with or without a task for it.
    jobs = min(cores, max(count, 1)) if cores else configured or -1
    parallel = joblib.Parallel(n_jobs=jobs, return_as="generator" if streams else "list")
    with progress_bar(count, label, progress) as tick:
        for result in parallel(joblib.delayed(function)(*task) for task in tasks):
            tick(1)
            yield result
