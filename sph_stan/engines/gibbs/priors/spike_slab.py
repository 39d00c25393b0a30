"""Sample under a spike-and-slab prior."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.focus import Focused, shortlist_of
from sph_stan.engines.gibbs.grouped_chains import GroupedSelectionChain, SharedLevels
from sph_stan.engines.gibbs.level_flips import LevelFlips
from sph_stan.engines.gibbs.moves import Selection
from sph_stan.engines.gibbs.running import Runner, gather, run_chains
from sph_stan.engines.gibbs.selection_chain import SelectionChain
from sph_stan.engines.gibbs.tempering import Ladder, tempering_may_pay
from sph_stan.model.priors.spike_slab import SelectionPrior
from sph_stan.model.spec import Draws, Model, Sampling

_REFRESHES, _LONG_RUN = 2, 2000


def refreshing_pays(model: Model[SelectionPrior], draws: int) -> bool:
    """Whether a sweep goes mostly on columns left out, so that a step within the model is cheap.

    The paper's model and short runs keep the plain sweep, and so the draws that a seed gave.
    """
    problem, prior = model.problem, model.prior
    plain = prior.terms is None and prior.spike_sd is None and not model.noise.wild
    wide = prior.optional_terms >= problem.rows.size
    return plain and wide and model.screened and draws >= _LONG_RUN


def _aided(
    model: Model[SelectionPrior], chains: list[SelectionChain], draws: int
) -> Sequence[Runner]:
    """The chains, with help in crossing between models if their warm-up shows the need."""
    if tempering_may_pay(model, chains):
        return [Ladder(model, chain) for chain in chains]
    if (shortlist := shortlist_of(model, chains)) is not None:
        return [Focused(chain, shortlist) for chain in chains]
    if refreshing_pays(model, draws):
        for chain in chains:
            chain.refreshes = _REFRESHES
            chain.prior = Selection(*chain.prior[:4], restless=True)
    return chains


def sample(model: Model[SelectionPrior], sampling: Sampling, rngs: list[Generator]) -> Draws:
    warmup, draws, prior = sampling.warmup, sampling.draws, model.prior
    *rngs, last_rng = rngs
    kind: Callable[..., SelectionChain] = SelectionChain
    if shared := model.problem.groups and SharedLevels(model, sampling):
        kind = partial(GroupedSelectionChain, shared, LevelFlips(model))
    chains = [
        kind(model, rng, model.start.for_chain(number), warmup, draws)
        for number, rng in enumerate(rngs)
    ]
    run_chains(chains, warmup, sampling.cores, sampling.progress, "Warm-up")
    runners = chains if shared else _aided(model, chains, draws)
    run_chains(runners, warmup + draws, sampling.cores, sampling.progress, "Gibbs")
    included = np.stack([chain.counts[warmup:] for chain in chains])
    columns = np.stack([chain.sizes[warmup:] for chain in chains]) - prior.forced.sum()
    hyper = {}
    if isinstance(prior.inclusion, tuple):
        a, b = prior.inclusion
        hyper["q"] = last_rng.beta(a + included, b + prior.optional_terms - included)
    coef = sparse.csr_array(sparse.vstack([chain.coef[warmup:] for chain in chains]))
    coef.sort_indices()
    found = gather(
        model,
        chains,
        coef if prior.spike_sd is None else coef.toarray(),
        hyper,
        np.stack([chain.inclusion for chain in chains]),
        {"model_size": columns},
    )
    return replace(found, levels=shared.draws()) if shared else found
