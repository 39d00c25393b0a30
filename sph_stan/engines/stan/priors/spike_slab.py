"""The job for the relaxed spike-and-slab, and the inclusion that its draws imply."""

from dataclasses import replace

import numpy as np
from scipy import special

from sph_stan.engines.stan.jobs import Job, Values, shared_data, shared_start
from sph_stan.model.mode import column_information
from sph_stan.model.priors.spike_slab import SelectionPrior
from sph_stan.model.spec import Draws, Model, batch_of

_EDGE, _SHARPNESS, _WIDE = 2.0, 3.0, 1.0


def make_job(model: Model[SelectionPrior]) -> Job:
    prior = model.prior
    assert prior.spike_sd is not None
    order = np.argsort(~prior.forced, kind="stable")
    forced, free = np.split(order, [np.count_nonzero(prior.forced)])
    error = (column_information(model.problem, model.start) + prior.sd**-2.0) ** -0.5
    wide = np.maximum(np.where(prior.forced, error, _WIDE * error), prior.spike_sd)
    learned = isinstance(prior.inclusion, tuple)
    q_a, q_b = prior.inclusion if isinstance(prior.inclusion, tuple) else (1.0, 1.0)
    data = shared_data(model) | {
        "Z": model.problem.z[:, order],
        "F": forced.size,
        "slab_sd": prior.sd[order],
        "spike_sd": prior.spike_sd[free],
        "wide": wide[order],
        "forced_centre": model.start.coef[forced],
        "edge": _EDGE,
        "sharpness": _SHARPNESS,
        "learn_q": int(learned),
        "fixed_q": 0.5 if learned else prior.inclusion,
        "q_a": q_a,
        "q_b": q_b,
    }
    spike_sd = prior.spike_sd[free]

    def first(number: int, rng: np.random.Generator) -> Values:
        coef = model.start.for_chain(number)
        beyond = np.sign(coef[free]) * _EDGE * (1 - spike_sd / wide[free]) + coef[free] / wide[free]
        q = (q_a + np.count_nonzero(coef[free])) / (q_a + q_b + free.size)
        return shared_start(model, rng) | {
            "forced": (coef - model.start.coef)[forced] / wide[forced],
            "u": beyond + rng.uniform(-0.5, 0.5, free.size),
            "q": np.full(int(learned), q),
        }

    outputs = ("coef", "q") if learned else ("coef",)
    return Job(
        "spike_slab",
        data,
        first,
        outputs,
        lambda coef: coef[:, np.argsort(order)],
        lambda draws: _with_inclusion(prior, draws),
    )


def _with_inclusion(prior: SelectionPrior, draws: Draws) -> Draws:
    coef, shape = np.asarray(draws.coef), draws.alpha.shape
    q = np.reshape(draws.hyper.get("q", prior.inclusion), (-1, 1))
    share = _slab_share(prior, coef, q).reshape(*shape, -1)
    batch = batch_of(shape[1])
    inclusion = np.stack([share[:, batch == b].mean(axis=1) for b in np.unique(batch)], axis=1)
    stats = {
        "model_size": share[..., ~prior.forced].sum(axis=-1),
        "stranded": np.full(shape, _stranded(prior, coef, q, share.mean(axis=(0, 1)))),
    }
    return replace(draws, inclusion=inclusion, stats=draws.stats | stats)


def _slab_share(prior: SelectionPrior, coef: np.ndarray, q: np.ndarray | float) -> np.ndarray:
    """Each draw's probability that a relaxed coefficient came from the slab."""
    assert prior.spike_sd is not None
    log_ratio = (
        np.log(prior.spike_sd / prior.sd) + coef**2 * (prior.spike_sd**-2 - prior.sd**-2) / 2
    )
    return np.where(prior.forced, 1.0, special.expit(special.logit(q) + log_ratio))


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
