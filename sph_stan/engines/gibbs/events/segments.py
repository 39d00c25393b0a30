"""Run the chains of a binomial or count model, and gather their draws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.events import selection
from sph_stan.engines.gibbs.events.chain import EventChain
from sph_stan.engines.gibbs.events.layout import Layout
from sph_stan.engines.gibbs.events.scales import LOG_DISPERSION
from sph_stan.engines.gibbs.events.sweep import ACCEPTED
from sph_stan.engines.gibbs.running import run_chains
from sph_stan.model.priors.adaptive import AdaptivePrior
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import SELECTION_GROWTH, Draws, Model, Sampling, batch_of


def event_segments(
    model: Model, sampling: Sampling, rngs: list[Generator], last_rng: Generator
) -> Iterator[Draws]:
    """Yield the draws that were asked for, and then more, as `engine.segments` describes."""
    layout, draws = Layout(model), sampling.draws
    chains = [EventChain(layout, rng, sampling.warmup) for rng in rngs]
    replaces = isinstance(model.prior, SelectionPrior) and not isinstance(
        model.prior, AdaptivePrior
    )
    while True:
        x, scales = (np.empty((len(chains), draws, each.size)) for each in (layout.x, layout.free))
        for chain, *record in zip(chains, x, scales, strict=True):
            chain.keep(*record)
        until = chains[0].first_kept + draws
        run_chains(chains, until, sampling.cores, sampling.progress, "Gibbs", 1)
        yield _draws(model, layout, chains, x, scales, last_rng)
        draws = SELECTION_GROWTH * draws if replaces else until - sampling.warmup


def _steps(chains: list[EventChain], draws: int) -> dict[str, tuple[int, float]]:
    accepted = np.array([chain.tunings[:, ACCEPTED] for chain in chains])
    steps = {"Hamiltonian": (draws * accepted.size, float(accepted.mean() / draws))}
    if counts := [chain.slab.counts for chain in chains if chain.slab]:
        tried, flipped = np.sum(counts, axis=0)[[selection.TRIED, selection.ACCEPTED]]
        steps["terms in or out"] = int(tried), float(flipped / max(tried, 1))
    return steps


def _draws(
    model: Model,
    layout: Layout,
    chains: list[EventChain],
    x: np.ndarray,
    scales: np.ndarray,
    rng: Generator,
) -> Draws:
    """Return the chains' last segment, from (chain, draw, any) of x and of the scales."""
    shape, columns, hyper = x.shape[:2], layout.columns, {}
    for place, shared in enumerate(columns.shared, layout.spreads_at[-1]):
        hyper[shared.name] = (
            scales[..., place] if shared.is_named_by_log else np.exp(scales[..., place])
        )
    own = dict.fromkeys(model.noise.parameters, np.exp(scales[..., LOG_DISPERSION]))
    x, scales = (each.reshape(np.prod(shape), -1) for each in (x, scales))
    slab = sparse.csr_array((len(x), 0))
    if first := chains[0].slab:
        slab = sparse.vstack([part for chain in chains for part in chain.slab_record], format="csr")
        hyper |= {"slab": slab[:, [-1]].toarray().reshape(shape)} if first.learns_factor else {}
        slab = slab[:, :-1]
    coef = columns.coefficients(x[:, layout.effects_at[-1] :], slab, hyper, rng)
    levels, steps = layout.level_draws(x, scales), _steps(chains, shape[1])
    draws = Draws(
        coef, own, np.ones(shape), np.empty((*shape, 0)), hyper, levels=levels, steps=steps
    )
    is_selection = isinstance(model.prior, SelectionPrior)
    return _with_inclusion(draws, model.prior, slab.astype(bool), rng) if is_selection else draws


def _with_inclusion(
    draws: Draws, prior: SelectionPrior, is_in: sparse.csr_array, rng: Generator
) -> Draws:
    """Add the indicators of the optional columns, their means by batch, and any learned q."""
    (chains, length), optional = draws.sigma.shape, np.flatnonzero(~prior.forced)
    parts = is_in.data, optional[is_in.indices], is_in.indptr
    in_slab, batch = sparse.csr_array(parts, (is_in.shape[0], prior.sd.size)), batch_of(length)
    count, hyper = batch[-1] + 1, draws.hyper
    batches = (count * np.arange(chains)[:, None] + batch).ravel()
    shares = 1 / np.bincount(batches)[batches]
    means = sparse.csr_array((shares, (batches, np.arange(batches.size)))) @ in_slab
    inclusion = np.where(prior.forced, 1.0, means.toarray()).reshape(chains, count, -1)
    if isinstance(prior.inclusion, tuple):
        (a, b), terms = prior.inclusion, np.rint(in_slab @ (1 / prior.widths)).reshape(chains, -1)
        hyper = hyper | {"q": rng.beta(a + terms, b + prior.optional_terms - terms)}
    stats = {"model_size": np.diff(in_slab.indptr).reshape(chains, length)}
    return replace(draws, hyper=hyper, inclusion=inclusion, in_slab=in_slab, stats=stats)
