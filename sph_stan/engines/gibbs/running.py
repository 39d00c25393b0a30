"""Run Gibbs chains side by side, and gather their draws."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Protocol

import numpy as np
from scipy import sparse

from sph_stan.engines.gibbs.chain import Chain
from sph_stan.engines.gibbs.jit import announcing_compilation
from sph_stan.engines.gibbs.state import ALPHA, PARTIAL, SHARE, SIGMA
from sph_stan.errors import EngineError
from sph_stan.model.spec import SHARE_NAMES, Draws, Model
from sph_stan.numerics import autoregression
from sph_stan.support.runtime import progress_bar

_SLICE_SECONDS = 0.1  # compiled code ignores Ctrl-C, so it hands back control this often


class LostPrecision(EngineError):
    """A precision matrix was singular. The engine does not know the columns' names."""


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
        raise LostPrecision(
            f"The Gibbs sampler lost precision: {error}. This happens when nearly collinear "
            "columns meet a tiny scale. Drop them, or use a tighter prior or a larger scale."
        ) from error


def gather(
    model: Model,
    chains: Sequence[Chain],
    coef: np.ndarray | sparse.csr_array,
    hyper: dict[str, np.ndarray],
    inclusion: np.ndarray | None = None,
    stats: dict[str, np.ndarray] | None = None,
) -> Draws:
    """Join a prior's own draws to those of the errors."""
    warmup, noise = chains[0].warmup, model.noise
    scalars = np.stack([chain.scalars[warmup:] for chain in chains])
    ar = autoregression.coefficients(scalars[..., PARTIAL:].T).T
    learned = noise.wild.learned if noise.wild else []
    hyper = {SHARE_NAMES[kind]: scalars[..., SHARE + kind] for kind in learned} | hyper
    gamma = np.stack([chain.gamma[warmup:] for chain in chains]) if noise.spread else None
    alpha, sigma = scalars[..., ALPHA], scalars[..., SIGMA]
    return Draws(coef, alpha, sigma, ar, hyper, inclusion, stats or {}, gamma)
