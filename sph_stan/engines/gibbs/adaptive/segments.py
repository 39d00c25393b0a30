"""Run the chains of the adaptive prior, and gather their draws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.adaptive.rotation import Rotation
from sph_stan.engines.gibbs.adaptive.sweep import AdaptiveSweep
from sph_stan.engines.gibbs.chain import Chain
from sph_stan.engines.gibbs.gathering import gathered
from sph_stan.engines.gibbs.running import run_chains
from sph_stan.engines.gibbs.schedule import add_error_steps
from sph_stan.engines.gibbs.state import TAU
from sph_stan.engines.gibbs.steps.levels.layout import shared_levels
from sph_stan.model.priors.adaptive import AdaptivePrior
from sph_stan.model.spec import Draws, Model, Sampling


def adaptive_segments(
    model: Model[AdaptivePrior], sampling: Sampling, rngs: list[Generator], last_rng: Generator
) -> Iterator[Draws]:
    """Yield the draws that were asked for, and then each time as many new ones as all before."""
    rotation, draws, total = Rotation(model), sampling.draws, sampling.draws
    shared, length = shared_levels(rotation.model, len(rngs), draws), (sampling.warmup, draws)
    model, chains = shared.model, []
    for number, rng in enumerate(rngs):
        levels = shared.start(rng)
        sweep = AdaptiveSweep(rotation, length, shared.of_chain(number))
        chains.append(chain := Chain(model, rng, model.start.coef.copy(), sweep, length))
        chain.state.scalars[TAU] *= np.exp(rng.normal(scale=0.5))
        add_error_steps(chain, model, levels)
    while True:
        run_chains(chains, chains[0].warmup + draws, sampling.cores, sampling.progress, "Gibbs")
        found = _draws(rotation, chains, last_rng)
        yield replace(found, levels=shared.gathered())
        draws = total
        total += draws
        shared.new_record(len(chains), draws)
        for number, chain in enumerate(chains):
            chain.sweep.go_on(chain, draws, shared.of_chain(number))


def _draws(rotation: Rotation, chains: list[Chain[AdaptiveSweep]], rng: Generator) -> Draws:
    """Gather the chains' kept draws in the model's own columns, and draw any learned q."""
    prior, kept, sweeps = rotation.prior, slice(chains[0].warmup, None), [c.sweep for c in chains]
    tau = np.stack([chain.scalars[kept, TAU] for chain in chains])
    slab = sparse.csr_array(sparse.vstack([sweep.slab_draws(tau.shape[1]) for sweep in sweeps]))
    sampled = np.concatenate([sweep.coef[kept] for sweep in sweeps])
    coef = rotation.coefficients(sampled, slab, tau.ravel(), rng)
    draws, in_slab = gathered(rotation.model, chains, coef, kept), slab.astype(bool)
    draws.hyper["tau"] = tau
    if prior.learns_slab:
        draws.hyper["slab"] = np.stack([sweep.factors[kept] for sweep in sweeps])
    if isinstance(prior.inclusion, tuple):
        (a, b), terms = prior.inclusion, np.rint(in_slab @ (1 / prior.widths)).reshape(tau.shape)
        draws.hyper["q"] = rng.beta(a + terms, b + prior.optional_terms - terms)
    own = np.stack([sweep.inclusion for sweep in sweeps])
    inclusion = np.ones((*own.shape[:2], rotation.forced.size))
    inclusion[..., ~rotation.forced] = own
    stats = {"model_size": np.diff(slab.indptr).reshape(tau.shape)}
    return replace(draws, inclusion=inclusion, in_slab=rotation.in_all_terms(in_slab), stats=stats)
