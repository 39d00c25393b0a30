"""Sample under a normal prior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.grouped_chains import GroupedRidgeChain, SharedLevels
from sph_stan.engines.gibbs.jumps import JumpingChain, jumps_may_pay
from sph_stan.engines.gibbs.mixture_jumps import MixtureJumpingChain
from sph_stan.engines.gibbs.mixture_orbits import (
    MixtureOrbitingChain,
    mixture_orbits_may_pay,
    share_law_proposal,
)
from sph_stan.engines.gibbs.mixture_sums import sorted_rows
from sph_stan.engines.gibbs.orbits import OrbitingChain, orbits_may_pay
from sph_stan.engines.gibbs.ridge_chain import RidgeChain
from sph_stan.engines.gibbs.running import gather, run_chains
from sph_stan.engines.gibbs.state import TAU
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.spec import Draws, Model, Sampling


def sample(model: Model[NormalPrior], sampling: Sampling, rngs: list[Generator]) -> Draws:
    warmup, draws = sampling.warmup, sampling.draws
    kind: Callable[..., RidgeChain] = RidgeChain
    shared = model.problem.groups and SharedLevels(model, sampling)
    if shared:
        kind = partial(GroupedRidgeChain, shared)
    elif jumps_may_pay(model):
        wild = model.noise.wild
        kind = partial(MixtureJumpingChain, sorted_rows(model)) if wild else JumpingChain
    elif mixture_orbits_may_pay(model):
        kind = MixtureOrbitingChain
    elif orbits_may_pay(model):
        kind = OrbitingChain
    chains = [kind(model, rng, warmup, draws) for rng in rngs[:-1]]
    if orbiting := [chain for chain in chains if isinstance(chain, MixtureOrbitingChain)]:
        run_chains(chains, warmup, sampling.cores, sampling.progress, "Warm-up")
        share_law_proposal(orbiting)
    run_chains(chains, warmup + draws, sampling.cores, sampling.progress, "Gibbs")
    tau = np.stack([chain.scalars[warmup:, TAU] for chain in chains])
    hyper = {} if model.prior.learned_scale is None else {"tau": tau}
    found = gather(model, chains, np.concatenate([chain.coef[warmup:] for chain in chains]), hyper)
    return replace(found, levels=shared.draws()) if shared else found
