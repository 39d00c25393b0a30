"""Run a Stan program on stanli, which interprets it with no C++ toolchain."""

import io
import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cache
from typing import Any

import numpy as np

from sph_stan.engines.stan.jobs import Values
from sph_stan.engines.stan.programs import Program, source
from sph_stan.engines.stan.stanli_loader import load_stanli, may_sample_in_this_thread
from sph_stan.errors import EngineError
from sph_stan.model.spec import Sampling
from sph_stan.support.runtime import progress_bar, shows_progress

stanli = load_stanli()
_REFRESH = 10


@cache
def _translated(program: Program) -> str:
    return stanli.stan_to_mir(source(program))


def load(program: Program, data: Values) -> Any:
    return stanli.Model(mir=_translated(program), data=data)


class _Ticker(io.TextIOBase):
    """A stand-in for stdout that turns stanli's progress, which it only prints, into a bar."""

    def __init__(self, tick: Callable[[int], Any]) -> None:
        self.tick, self.stdout, self.thread = tick, sys.stdout, threading.current_thread()
        self.reached: dict[str, int] = {}

    def write(self, text: str) -> int:
        if match := re.match(r"Chain \[(\d+)\] Iteration: +(\d+)", text):
            self.tick(int(match[2]) - self.reached.get(match[1], 0))
            self.reached[match[1]] = int(match[2])
        elif threading.current_thread() is not self.thread and text.strip():
            self.stdout.write(text + "\n")
        return len(text)


@contextmanager
def _reporting(sampling: Sampling, chains: int) -> Iterator[int]:
    """Yield stanli's `refresh`. Only the main thread may take over the process's stdout."""
    main = threading.current_thread() is threading.main_thread()
    if not (main and shows_progress(sampling.progress)):
        yield 0
        return
    total = chains * (sampling.warmup + sampling.draws)
    with progress_bar(total, "Stan", sampling.progress) as tick, redirect_stdout(_Ticker(tick)):
        yield _REFRESH


def _safe_in_this_thread(starts: list[Values], cores: int) -> tuple[list[Values], int]:
    """Return starts and a number of cores with which stanli can safely run from this thread.

    Given one chain or one core, stanli samples in the calling thread, and otherwise in its own. A
    chain's draws depend on neither number, so a spare chain or core changes no result.
    """
    if may_sample_in_this_thread():
        return starts, cores
    return starts * 2 if len(starts) == 1 else starts, max(cores, 2)


def run(
    program: Program, data: Values, starts: list[Values], names: Sequence[str], sampling: Sampling
) -> dict[str, np.ndarray]:
    """Sample, and return each named variable or sampler column as (chain, draw, element)."""
    starts, cores = _safe_in_this_thread(starts, sampling.cores)
    try:
        model = load(program, data)
        with _reporting(sampling, len(starts)) as refresh:
            fit = model.sample(
                chains=len(starts),
                seed=sampling.seed,
                warmup=sampling.warmup,
                samples=sampling.draws,
                delta=sampling.target_accept,
                inits=np.array([model.unconstrain(start) for start in starts]),
                parallel_chains=cores,
                refresh=refresh,
            )
    except (RuntimeError, ValueError) as error:
        raise EngineError(f"Stan (stanli) failed: {error}") from error
    # stanli does not know a variable that has no elements.
    empty = {name for name, value in starts[0].items() if np.size(value) == 0}
    shape = (len(starts), sampling.draws, -1)
    drawn = {name: np.reshape([] if name in empty else fit[name], shape) for name in names}
    return {name: values[: sampling.chains] for name, values in drawn.items()}
