"""Run Gibbs chains side by side, and gather their draws."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Protocol

import numpy as np
from scipy import sparse

from sph_stan.engines.gibbs.jit import announcing_compilation
from sph_stan.engines.gibbs.state import ALPHA, PARTIAL, SIGMA
from sph_stan.errors import EngineError
from sph_stan.model.spec import Draws
from sph_stan.numerics import autoregression
from sph_stan.support.runtime import progress_bar

_SLICE_SECONDS = 0.1  # compiled code ignores Ctrl-C, so it hands back control this often


class Runner(Protocol):
    @property
    def done(self) -> int: ...

    def advance(self, sweeps: int) -> None: ...


def run_chains(
    chains: Sequence[Runner], until: int, cores: int, progress: bool | None, label: str
) -> None:
    """Take every chain on until it has done `until` sweeps."""
    if chains[0].done == until:
        return
    stop = threading.Event()

    def finish(chain: Runner) -> None:
        sweeps = 1
        while (left := until - chain.done) and not stop.is_set():
            began = time.perf_counter()
            chain.advance(min(sweeps, left))
            pace = (time.perf_counter() - began) / sweeps
            sweeps = int(np.clip(_SLICE_SECONDS / max(pace, 1e-9), 1, min(4 * sweeps, 1000)))

    try:
        # Any compiling happens here, in the calling thread, where Ctrl-C can reach it.
        with announcing_compilation(progress):
            chains[0].advance(min(2, until - chains[0].done))
        total, shown = until * len(chains), 0
        with progress_bar(total, label, progress) as tick, ThreadPoolExecutor(cores) as pool:
            try:
                running = {pool.submit(finish, chain) for chain in chains}
                while running:
                    finished, running = wait(running, _SLICE_SECONDS, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
                    done = sum(chain.done for chain in chains)
                    tick(done - shown)
                    shown = done
            finally:
                stop.set()
    except FloatingPointError as error:
        raise EngineError(
            f"The Gibbs sampler lost precision: {error}. This happens when nearly collinear "
            "columns meet a tiny scale. Drop them, or use a tighter prior or a larger scale."
        ) from error


def gather(
    coef: np.ndarray | sparse.csr_array,
    scalars: np.ndarray,
    hyper: dict[str, np.ndarray],
    inclusion: np.ndarray | None = None,
    stats: dict[str, np.ndarray] | None = None,
) -> Draws:
    ar = autoregression.coefficients(scalars[..., PARTIAL:].T).T
    return Draws(coef, scalars[..., ALPHA], scalars[..., SIGMA], ar, hyper, inclusion, stats or {})
