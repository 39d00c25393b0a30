"""Sample a model with the Gibbs sampler."""

from importlib import import_module

import numpy as np

from sph_stan.model.spec import Draws, Model, Sampling


def sample(model: Model, sampling: Sampling) -> Draws:
    # One generator for each chain, and one for whatever is drawn afterwards.
    rngs = np.random.default_rng(sampling.seed).spawn(sampling.chains + 1)
    sampler = import_module(f"sph_stan.engines.gibbs.priors.{model.prior.name}")
    return sampler.sample(model, sampling, rngs)
