"""Sample a model with NUTS, on either Stan back end."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from sph_stan.engines.stan.programs import Program
from sph_stan.model.spec import Draws, Model, Sampling
from sph_stan.numerics import autoregression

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
    shared = [name for name in ("alpha_free", "sigma_free", "partial") if starts[0][name].size]
    run = import_module(f"sph_stan.engines.stan.{_BACK_ENDS[back_end]}").run
    names = [*job.outputs, *shared, *_STATS.values()]
    program = Program(job.program, model.noise.family.name)
    raw = run(program, job.data, starts, names, replace(sampling, seed=stan_seed))

    shape = (sampling.chains, sampling.draws)
    alpha, sigma = np.full(shape, model.start.alpha), np.full(shape, model.start.sigma)
    if "alpha_free" in raw:
        alpha *= np.logaddexp(0, job.data["alpha_pace"] * raw["alpha_free"][..., 0]) / np.log(2)
    if "sigma_free" in raw:
        sigma *= np.exp(job.data["log_sigma_width"] * raw["sigma_free"][..., 0])
    ar = autoregression.coefficients(raw.get("partial", np.empty((*shape, 0))).T).T
    coef = job.coefficients(raw[job.outputs[0]].reshape(alpha.size, -1))
    hyper = {name: raw[name][..., 0] for name in job.outputs[1:]}
    stats = {name: raw[column][..., 0] for name, column in _STATS.items()}
    stats["diverging"] = stats["diverging"] > 0
    return job.finish(Draws(coef, alpha, sigma, ar, hyper, stats=stats))
