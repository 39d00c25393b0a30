"""Run Gibbs chains side by side, and gather their draws."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np
from scipy import sparse

from sph_stan.engines.gibbs.chain import Chain
from sph_stan.engines.gibbs.jit import announcing_compilation
from sph_stan.engines.gibbs.jumps import JumpingChain, jumps_may_pay
from sph_stan.engines.gibbs.ridge import RidgeChain
from sph_stan.engines.gibbs.selection import SelectionChain
from sph_stan.engines.gibbs.state import ALPHA, PARTIAL, SIGMA, TAU
from sph_stan.engines.gibbs.tempering import Ladder, tempering_may_pay
from sph_stan.engines.runtime import progress_bar
from sph_stan.errors import EngineError
from sph_stan.model import autoregression
from sph_stan.model.spec import Draws, Model, NormalPrior, Sampling, SelectionPrior

_SLICE_SECONDS = 0.1  # compiled code ignores Ctrl-C, so it hands back control this often


def run_chains(
    chains: Sequence[Chain | Ladder], until: int, cores: int, progress: bool | None, label: str
) -> None:
    """Take every chain on until it has done `until` sweeps."""
    if chains[0].done == until:
        return
    stop = threading.Event()

    def finish(chain: Chain | Ladder) -> None:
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


def sample(model: Model, sampling: Sampling) -> Draws:
    *rngs, last_rng = np.random.default_rng(sampling.seed).spawn(sampling.chains + 1)
    warmup, draws, prior = sampling.warmup, sampling.draws, model.prior
    if isinstance(prior, NormalPrior):
        kind = JumpingChain if jumps_may_pay(model) else RidgeChain
        ridge = [kind(model, rng, warmup, draws) for rng in rngs]
        run_chains(ridge, warmup + draws, sampling.cores, sampling.progress, "Gibbs")
        scalars = np.stack([chain.scalars[warmup:] for chain in ridge])
        hyper = {} if prior.learned_scale is None else {"tau": scalars[..., TAU]}
        return _draws(np.concatenate([chain.coef[warmup:] for chain in ridge]), scalars, hyper)

    assert isinstance(prior, SelectionPrior)
    chains = [
        SelectionChain(model, rng, model.start.for_chain(number), warmup, draws)
        for number, rng in enumerate(rngs)
    ]
    run_chains(chains, warmup, sampling.cores, sampling.progress, "Warm-up")
    temper = tempering_may_pay(model, chains)
    runners = [Ladder(model, chain) if temper else chain for chain in chains]
    run_chains(runners, warmup + draws, sampling.cores, sampling.progress, "Gibbs")
    included = np.stack([chain.sizes[warmup:] for chain in chains]) - prior.forced.sum()
    hyper = {}
    if isinstance(prior.inclusion, tuple):
        a, b = prior.inclusion
        hyper["q"] = last_rng.beta(a + included, b + np.sum(~prior.forced) - included)
    coef = sparse.csr_array(sparse.vstack([chain.coef[warmup:] for chain in chains]))
    coef.sort_indices()
    return _draws(
        coef if prior.spike_sd is None else coef.toarray(),
        np.stack([chain.scalars[warmup:] for chain in chains]),
        hyper,
        np.stack([chain.inclusion for chain in chains]),
        {"model_size": included},
    )


def _draws(
    coef: np.ndarray | sparse.csr_array,
    scalars: np.ndarray,
    hyper: dict[str, np.ndarray],
    inclusion: np.ndarray | None = None,
    stats: dict[str, np.ndarray] | None = None,
) -> Draws:
    ar = autoregression.coefficients(scalars[..., PARTIAL:].T).T
    return Draws(coef, scalars[..., ALPHA], scalars[..., SIGMA], ar, hyper, inclusion, stats or {})
