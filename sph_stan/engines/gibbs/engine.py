"""Sample a model with the Gibbs sampler, and gather the draws of its chains."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse

from sph_stan.engines.gibbs import schedule
from sph_stan.engines.gibbs.adaptive.segments import adaptive_segments
from sph_stan.engines.gibbs.events.segments import event_segments
from sph_stan.engines.gibbs.gathering import gathered
from sph_stan.engines.gibbs.running import run_chains
from sph_stan.engines.gibbs.selection.sweep import Selecting
from sph_stan.engines.gibbs.state import TAU
from sph_stan.engines.gibbs.steps.levels.layout import NoLevels, shared_levels
from sph_stan.model.priors.adaptive import AdaptivePrior
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import SELECTION_GROWTH, Draws, Model, Sampling
from sph_stan.numerics.convex import information_factor


def sample(model: Model, sampling: Sampling) -> Draws:
    return next(segments(model, sampling))


def segments(model: Model, sampling: Sampling) -> Iterator[Draws]:
    """Yield the draws that were asked for, and then more for as long as they are wanted.

    Under a ridge prior each later segment has as many new draws as all before it. A selection's
    has `SELECTION_GROWTH` times as many as the last, and takes its place.
    """
    # One generator for each chain, and one for whatever is drawn afterwards.
    *rngs, last_rng = np.random.default_rng(sampling.seed).spawn(sampling.chains + 1)
    if model.noise.events:
        yield from event_segments(model, sampling, rngs, last_rng)
    if isinstance(model.prior, AdaptivePrior):
        yield from adaptive_segments(model, sampling, rngs, last_rng)
    if model.noise.settled and not (model.noise.family.robust or model.prior.smoothness):
        yield from _normal_segments(model, sampling, last_rng)
    shared = shared_levels(model, sampling.chains, sampling.draws)
    if isinstance(model.prior, SelectionPrior):
        found = _selection_segments(model, sampling, rngs, last_rng, shared)
    else:
        found = _ridge_segments(model, sampling, rngs, shared)
    for draws in found:
        yield replace(draws, levels=shared.gathered())


def _normal_segments(
    model: Model[NormalPrior], sampling: Sampling, rng: Generator
) -> Iterator[Draws]:
    """Yield independent draws of least squares at a fixed scale, whose mean has no error."""
    problem, noise = model.problem, model.noise
    weight = problem.root_weight**2 * noise.powers / noise.sigma**2
    root = information_factor(problem.z, weight, model.prior.sd**-2.0)
    mean = linalg.cho_solve((root, True), (weight * problem.y) @ problem.z)
    for doublings in itertools.count(-1):
        shape = sampling.chains, sampling.draws * 2 ** max(doublings, 0)
        white = rng.standard_normal((mean.size, shape[0] * shape[1]))
        white -= white.mean(axis=1, keepdims=True)
        coef = mean + linalg.solve_triangular(root, white, lower=True, trans="T").T
        yield Draws(coef, {}, np.full(shape, noise.sigma), np.empty((*shape, 0)))


def _ridge_segments(
    model: Model[NormalPrior],
    sampling: Sampling,
    rngs: list[Generator],
    shared: NoLevels,
) -> Iterator[Draws]:
    length, display = (sampling.warmup, sampling.draws), (sampling.cores, sampling.progress)
    chains, new = schedule.ridge_chains(rngs, length, shared), slice(length[0], sum(length))
    while True:
        run_chains(chains, new.stop, *display, "Gibbs", chains[0].first_sweeps)
        draws = gathered(model, chains, np.concatenate([c.sweep.coef[new] for c in chains]), new)
        if model.prior.learned_scale is not None:
            draws.hyper["tau"] = np.stack([chain.scalars[new, TAU] for chain in chains])
        yield draws
        more = new.stop - sampling.warmup
        new = slice(new.stop, new.stop + more)
        shared.new_record(len(chains), more)
        for number, chain in enumerate(chains):
            chain.sweep.lengthen(chain, more, shared.of_chain(number))


def _selection_segments(
    model: Model[SelectionPrior],
    sampling: Sampling,
    rngs: list[Generator],
    last_rng: Generator,
    shared: NoLevels,
) -> Iterator[Draws]:
    draws, display = sampling.draws, (sampling.cores, sampling.progress)
    chains = schedule.selection_chains(rngs, (sampling.warmup, draws), shared)
    run_chains(chains, sampling.warmup, *display, "Warm-up")
    inclusion = np.array([chain.sweep.late_warmup_inclusion for chain in chains])
    while True:
        schedule.add_selection_aid(model, chains, inclusion)
        run_chains(chains, chains[0].warmup + draws, *display, "Gibbs")
        yield _selection_draws(model, chains, last_rng)
        inclusion = np.array([chain.sweep.inclusion.mean(axis=0) for chain in chains])
        draws *= SELECTION_GROWTH
        schedule.go_on(chains, draws, shared)


def _selection_draws(
    model: Model[SelectionPrior], chains: list[Selecting], rng: Generator
) -> Draws:
    """Gather the chains' kept draws, and draw any learned q given each model's size."""
    prior, kept, sweeps = model.prior, slice(chains[0].warmup, None), [c.sweep for c in chains]
    coef = sparse.csr_array(sparse.vstack([sweep.coef[kept] for sweep in sweeps]))
    coef.sort_indices()
    draws = gathered(model, chains, coef if prior.spike_sd is None else coef.toarray(), kept)
    if isinstance(prior.inclusion, tuple):
        (a, b), included = prior.inclusion, np.stack([sweep.counts[kept] for sweep in sweeps])
        draws.hyper["q"] = rng.beta(a + included, b + prior.optional_terms - included)
    columns = np.stack([sweep.sizes[kept] for sweep in sweeps]) - prior.forced.sum()
    inclusion = np.stack([sweep.inclusion for sweep in sweeps])
    draws = replace(draws, inclusion=inclusion, stats={"model_size": columns})
    # Whole terms are recoded, after which a term's zeros depend on the terms that contain it.
    return draws if prior.terms is None else replace(draws, in_slab=coef.astype(bool))
