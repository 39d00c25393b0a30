"""Sample under a spike-and-slab prior."""

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.running import gather, run_chains
from sph_stan.engines.gibbs.selection_chain import SelectionChain
from sph_stan.engines.gibbs.tempering import Ladder, tempering_may_pay
from sph_stan.model.priors.spike_slab import SelectionPrior
from sph_stan.model.spec import Draws, Model, Sampling


def sample(model: Model[SelectionPrior], sampling: Sampling, rngs: list[Generator]) -> Draws:
    warmup, draws, prior = sampling.warmup, sampling.draws, model.prior
    *rngs, last_rng = rngs
    chains = [
        SelectionChain(model, rng, model.start.for_chain(number), warmup, draws)
        for number, rng in enumerate(rngs)
    ]
    run_chains(chains, warmup, sampling.cores, sampling.progress, "Warm-up")
    temper = tempering_may_pay(model, chains)
    runners = [Ladder(model, chain) if temper else chain for chain in chains]
    run_chains(runners, warmup + draws, sampling.cores, sampling.progress, "Gibbs")
    included = np.stack([chain.counts[warmup:] for chain in chains])
    columns = np.stack([chain.sizes[warmup:] for chain in chains]) - prior.forced.sum()
    hyper = {}
    if isinstance(prior.inclusion, tuple):
        a, b = prior.inclusion
        hyper["q"] = last_rng.beta(a + included, b + prior.optional_terms - included)
    coef = sparse.csr_array(sparse.vstack([chain.coef[warmup:] for chain in chains]))
    coef.sort_indices()
    return gather(
        model,
        chains,
        coef if prior.spike_sd is None else coef.toarray(),
        hyper,
        np.stack([chain.inclusion for chain in chains]),
        {"model_size": columns},
    )
