"""The job for the relaxed spike-and-slab, and the inclusion that its draws imply."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from sph_stan.engines.stan.jobs import Job, Values, shared_data, shared_start
from sph_stan.engines.stan.serial import level_pace_data
from sph_stan.model.priors.adaptive import SLAB_FREEDOM, SLAB_SCALE, TAU_SCALE, AdaptivePrior
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.priors.spike_slab import standard_errors
from sph_stan.model.spec import Draws, Model, batch_of

_EDGE, _SHARPNESS, _WIDE = 2.0, 3.0, 1.0
_WHOLE_TERM_WIDE = 2.5


def make_job(model: Model[SelectionPrior]) -> Job:
    prior, adaptive = model.prior, isinstance(model.prior, AdaptivePrior)
    learns_slab = isinstance(prior, AdaptivePrior) and prior.learns_slab
    optional = np.count_nonzero(~prior.forced)
    if adaptive:
        prior = replace(prior, spike_sd=np.full(prior.sd.size, optional**-0.5))
    assert prior.spike_sd is not None
    # Those that are always in, then those that share a term, then those that are alone.
    place = np.where(prior.forced, 0, np.where(prior.widths > 1, 1, 2))
    order = np.argsort(place, kind="stable")
    forced, joined, free = (np.flatnonzero(place == kind) for kind in range(3))
    _, leaders, term = np.unique(prior.term_numbers[joined], return_index=True, return_inverse=True)
    leaders, error = joined[leaders], standard_errors(model)
    # With more columns than rows, the others make up for any one, and the data hardly pin it.
    spare = max(1 - optional / model.problem.rows.size, 0.0)
    information = spare * float(np.median(error[~prior.forced] ** -2.0)) if adaptive else 0.0
    least = np.zeros(error.size) if adaptive else prior.spike_sd
    wide = np.maximum(np.choose(place, [1.0, _WHOLE_TERM_WIDE, _WIDE]) * error, least)
    term_edge = _EDGE - 1 + np.sqrt(prior.widths)  # a draw from the spike lies about this far out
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
        "W": leaders.size,
        "WC": joined.size,
        "member": (np.arange(leaders.size)[:, None] == term).astype(float),
        "term_slab_sd": prior.sd[joined],
        "term_spike_sd": prior.spike_sd[joined],
        "term_extra": (wide - least)[joined],
        "term_edge": term_edge[leaders],
        "learn_q": int(learned),
        "fixed_q": 0.5 if learned else prior.inclusion,
        "q_a": q_a,
        "q_b": q_b,
        "learn_spike": int(adaptive),
        "learn_slab": int(learns_slab),
        "tau_scale": TAU_SCALE,
        "slab_freedom": SLAB_FREEDOM,
        "slab_scale": SLAB_SCALE,
        "information": information,
    }
    data |= level_pace_data(model, prior.sd[0]) if model.problem.intercept else {}
    spike_sd = prior.spike_sd[free]

    def first(number: int, rng: np.random.Generator) -> Values:
        coef = model.start.for_chain(number)
        coef = np.where(prior.forced | (not adaptive), coef, 0.0)  # a dense start is in the spike
        beyond = np.sign(coef[free]) * _EDGE * (1 - spike_sd / wide[free]) + coef[free] / wide[free]
        length = np.sqrt(prior.by_term((coef / wide) ** 2))[joined]
        outward = (term_edge[joined] / np.where(length > 0, length, 1.0) + 1) / wide[joined]
        included = np.count_nonzero(coef[free]) + np.unique(term[length > 0]).size
        q = (q_a + included) / (q_a + q_b + prior.optional_terms)
        return shared_start(model, rng) | {
            "forced": (coef - model.start.coef)[forced] / wide[forced],
            "u": beyond + rng.uniform(-0.5, 0.5, free.size),
            "term_u": coef[joined] * outward + rng.uniform(-0.5, 0.5, joined.size),
            "q": np.full(int(learned), q),
            "tau": np.full(int(adaptive), model.start.tau),
            "slab": np.full(int(learns_slab), SLAB_SCALE),
        }

    outputs = ("coef", *["tau"] * adaptive, *["slab"] * learns_slab, *["q"] * learned)
    return Job(
        "spike_slab",
        data,
        first,
        outputs,
        lambda coef: coef[:, np.argsort(order)],
        lambda draws: _with_inclusion(prior, draws),
    )


def _with_inclusion(prior: SelectionPrior, draws: Draws) -> Draws:
    """Add to the draws the inclusion probabilities and indicators that they imply."""
    coef, shape = np.asarray(draws.coef), draws.sigma.shape
    q = np.reshape(draws.hyper.get("q", prior.inclusion), (-1, 1))
    assert prior.spike_sd is not None
    spike, slab = prior.spike_sd, prior.sd
    if "tau" in draws.hyper:
        spike = spike * draws.hyper["tau"].reshape(-1, 1)
        slab = np.hypot(spike, slab * np.reshape(draws.hyper.get("slab", 1.0), (-1, 1)))
    # Each draw's probability that a coefficient came from the slab.
    log_ratio = np.log(spike / slab) + coef**2 * (spike**-2 - slab**-2) / 2
    share = np.where(prior.forced, 1.0, special.expit(special.logit(q) + prior.by_term(log_ratio)))
    marks = np.random.default_rng(0).random((len(coef), prior.term_numbers.max() + 1))
    in_slab = sparse.csr_array((marks[:, prior.term_numbers] < share) & ~prior.forced)
    share = share.reshape(*shape, -1)
    batch = batch_of(shape[1])
    inclusion = np.stack([share[:, batch == b].mean(axis=1) for b in np.unique(batch)], axis=1)
    stats = {"model_size": share[..., ~prior.forced].sum(axis=-1)}
    if "tau" not in draws.hyper:  # A learned spike is wide enough to find.
        stats["stranded"] = np.full(shape, _stranded(prior, coef, q, share.mean(axis=(0, 1))))
    return replace(draws, inclusion=inclusion, in_slab=in_slab, stats=draws.stats | stats)


def _stranded(
    prior: SelectionPrior, coef: np.ndarray, q: np.ndarray | float, inclusion: np.ndarray
) -> int:
    """Count the terms that stayed in the slab, though the spike should hold some of their mass.

    Chains that all miss the spike agree with each other, so R-hat cannot tell. The odds here are
    Savage and Dickey's, from a normal approximation to the draws.
    """
    assert prior.spike_sd is not None
    variance = coef.var(axis=0) + prior.spike_sd**2
    log_factor = (np.log(variance / prior.sd**2) + coef.mean(axis=0) ** 2 / variance) / 2
    expected = special.expit(special.logit(np.mean(q)) + prior.by_term(log_factor))
    stranded = ~prior.forced & (inclusion > 0.99) & (expected < 0.85)
    return np.unique(prior.term_numbers[stranded]).size
