"""Sample a model with NUTS, on either Stan back end."""

from dataclasses import replace
from importlib import import_module

import numpy as np
from scipy import special

from sph_stan.engines.stan.jobs import make_job, slab_share
from sph_stan.model import autoregression
from sph_stan.model.spec import Draws, Model, Sampling, SelectionPrior, batch_of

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
    job = make_job(model)
    rng = np.random.default_rng(sampling.seed)
    stan_seed = int(rng.integers(2**31 - 1))
    starts = [job.start(number, rng) for number in range(sampling.chains)]
    shared = [name for name in ("alpha_free", "sigma_free", "partial") if starts[0][name].size]
    run = import_module(f"sph_stan.engines.stan.{_BACK_ENDS[back_end]}").run
    names = [*job.outputs, *shared, *_STATS.values()]
    raw = run(job.program, job.data, starts, names, replace(sampling, seed=stan_seed))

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

    inclusion = None
    if isinstance(model.prior, SelectionPrior):
        q = hyper["q"].reshape(-1, 1) if "q" in hyper else job.data["fixed_q"]
        share = slab_share(model.prior, coef, q).reshape(*shape, -1)
        batch = batch_of(sampling.draws)
        inclusion = np.stack([share[:, batch == b].mean(axis=1) for b in np.unique(batch)], axis=1)
        stats["model_size"] = share[..., ~model.prior.forced].sum(axis=-1)
        stats["stranded"] = np.full(shape, _stranded(model.prior, coef, q, share.mean(axis=(0, 1))))
    return Draws(coef, alpha, sigma, ar, hyper, inclusion, stats)


def _stranded(
    prior: SelectionPrior, coef: np.ndarray, q: np.ndarray | float, inclusion: np.ndarray
) -> int:
    """How many terms stayed in the slab, although the spike should hold a share of their mass.

    Chains that all miss the spike agree with each other, so R-hat cannot tell. The odds here are
    Savage and Dickey's, from a normal approximation to the draws.
    """
    assert prior.spike_sd is not None
    variance = coef.var(axis=0) + prior.spike_sd**2
    log_factor = (np.log(variance / prior.sd**2) + coef.mean(axis=0) ** 2 / variance) / 2
    expected = special.expit(special.logit(np.mean(q)) + log_factor)
    return int(np.count_nonzero(~prior.forced & (inclusion > 0.99) & (expected < 0.85)))
