"""Sample a model with NUTS, on either Stan back end."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from sph_stan.engines.stan.jobs import SHARED, shared_draws
from sph_stan.engines.stan.programs import Program
from sph_stan.engines.stan.responses import statements_for
from sph_stan.model.spec import Draws, Model, Sampling

# Stan's sampler columns, by the names that ArviZ expects.
_STATS = {
    "diverging": "divergent__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "step_size": "stepsize__",
    "acceptance_rate": "accept_stat__",
    "energy": "energy__",
    "lp": "lp__",
}
_BACK_ENDS = {"stanli": "embedded", "cmdstan": "cmdstan"}


def sample(model: Model, sampling: Sampling, back_end: str) -> Draws:
    job = import_module(f"sph_stan.engines.stan.priors.{model.prior.name}").make_job(model)
    rng = np.random.default_rng(sampling.seed)
    stan_seed = int(rng.integers(2**31 - 1))
    starts = [job.start(number, rng) for number in range(sampling.chains)]
    shared = [name for name in SHARED if starts[0][name].size]
    run = import_module(f"sph_stan.engines.stan.{_BACK_ENDS[back_end]}").run
    names = [*job.outputs, *shared, *_STATS.values()]
    family = model.noise.events.kind if model.noise.events else model.noise.family
    program = Program(job.program, family.name, model.noise.family.stan, statements_for(model))
    raw = run(program, job.data, starts, names, replace(sampling, seed=stan_seed))

    shape = (sampling.chains, sampling.draws)
    coef = job.coefficients(raw[job.outputs[0]].reshape(sampling.chains * sampling.draws, -1))
    draws = shared_draws(model, job.data, raw, coef, shape)
    own = {name: raw[name] for name in job.outputs[1:]}
    hyper = draws.hyper | {k: v if v.shape[-1] > 1 else v[..., 0] for k, v in own.items()}
    stats = {name: raw[column][..., 0] for name, column in _STATS.items()}
    stats["diverging"] = stats["diverging"] > 0
    return job.finish(replace(draws, hyper=hyper, stats=stats))
