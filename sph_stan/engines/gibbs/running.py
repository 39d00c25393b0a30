"""Run Gibbs chains side by side."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import suppress
from typing import Protocol

import numpy as np

from sph_stan.engines.gibbs.compiling.jit import announcing_compilation, with_room_to_recurse
from sph_stan.errors import EngineError
from sph_stan.support.runtime import progress_bar
from sph_stan.support.threads import POLL_SECONDS, in_background

_SLICE_SECONDS = 0.1  # compiled code ignores Ctrl-C, so it hands back control this often


class LostPrecision(EngineError):
    """A precision matrix was singular. The engine does not know the columns' names."""


class Runner(Protocol):
    """What `run_chains` needs of a chain."""

    @property
    def done(self) -> int: ...

    def advance(self, draws: int, /) -> None: ...


def run_chains(
    chains: Sequence[Runner],
    until: int,
    cores: int,
    progress: bool | None,
    label: str,
    first_sweeps: int = 2,
) -> None:
    """Take every chain on to `until` sweeps. Each step runs within the `first_sweeps`."""
    if chains[0].done == until:
        return

    def begin() -> None:
        for _ in range(min(first_sweeps, until - chains[0].done)):
            chains[0].advance(1)

    try:
        # Any compiling happens here, in the calling thread, where Ctrl-C can reach it.
        with announcing_compilation(progress):
            with_room_to_recurse(begin)
        with progress_bar(until * len(chains), label, progress) as tick:
            shown = 0

            def report() -> None:
                nonlocal shown
                done = sum(chain.done for chain in chains)
                tick(done - shown)
                shown = done

            _share_out(chains, until, cores, report)
    except FloatingPointError as error:
        raise LostPrecision(
            f"The Gibbs sampler lost precision: {error}. This happens when nearly collinear "
            "columns meet a tiny scale. Drop them, or use a tighter prior or a larger scale."
        ) from error


def _share_out(
    chains: Sequence[Runner], until: int, cores: int, report: Callable[[], None]
) -> None:
    """Run the chains on up to `cores` threads, in slices short enough to interrupt.

    The calling thread runs chains too, so with one core there is no other.
    """
    waiting, stop = deque(chains), threading.Event()

    def slices() -> Iterator[None]:
        while not stop.is_set():
            try:
                chain = waiting.popleft()
            except IndexError:
                return
            sweeps = 1
            while (left := until - chain.done) and not stop.is_set():
                began = time.perf_counter()
                chain.advance(min(sweeps, left))
                pace = (time.perf_counter() - began) / sweeps
                sweeps = int(np.clip(_SLICE_SECONDS / max(pace, 1e-9), 1, min(4 * sweeps, 1000)))
                yield

    def help_out() -> None:
        try:
            for _ in slices():
                pass
        except BaseException:
            stop.set()
            raise

    helpers = []
    try:
        with suppress(RuntimeError):  # the system allows no more threads, so fewer do the work
            for _ in range(min(cores, len(chains)) - 1):
                helpers.append(in_background(help_out))
        due = 0.0
        for _ in slices():
            if (now := time.perf_counter()) >= due:
                report()
                due = now + POLL_SECONDS
        while wait(helpers, POLL_SECONDS).not_done:
            report()
    finally:
        stop.set()
        wait(helpers)
    for helper in helpers:
        helper.result()
    report()
