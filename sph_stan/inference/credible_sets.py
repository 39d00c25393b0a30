"""Sets of closely correlated terms, of which at least one is very probably in the slab.

Correlated terms share their inclusion, so each alone may look unlikely when one of them is sure.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from sph_stan import limits
from sph_stan.advice import refit
from sph_stan.design.nesting import containing_terms
from sph_stan.errors import InputError
from sph_stan.inference.summary import tail_probabilities
from sph_stan.model.priors.smooths import with_whole_smooths
from sph_stan.posterior.record import Posterior

COLUMNS = ["set", "term", "inclusion", "probability"]
_MOST_TERMS, _MOST_SEEDS = 2000, 200  # the likeliest


def has_indicators(posterior: Posterior) -> bool:
    """Return whether the draws say which terms are in. Some fits of earlier releases do not."""
    whole = getattr(posterior.options.prior, "by", None) == "term" and any(
        containing_terms(posterior.design).values()
    )
    shown = isinstance(posterior.draws.coef, sparse.csr_array) and not whole
    return shown or posterior.draws.in_slab is not None


def _optional_terms(posterior: Posterior) -> dict[str, list[int]]:
    """Return the places in the design of each term that was selected on its own."""
    design, prior = posterior.design, posterior.options.prior
    terms = with_whole_smooths(design, getattr(prior, "by", None) == "term").columns_by_term()
    forced = prior.forced(design)[int(design.intercept) :]
    return {name: own for name, own in terms.items() if not forced[own[0]]}


def _alike(posterior: Posterior, terms: list[list[int]]) -> np.ndarray:
    """Return by pair of terms whether some column of one is closely correlated with the other's."""
    x = posterior.design.x[:, np.concatenate(terms)][~posterior.excluded]
    x = x - x.mean(axis=0)
    x /= np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    alike, firsts = np.abs(x.T @ x) >= limits.ALIKE, np.cumsum([0, *map(len, terms[:-1])])
    return np.logical_or.reduceat(np.logical_or.reduceat(alike, firsts), firsts, axis=1)


def _grown(
    inside: sparse.csr_array, alike: np.ndarray, free: np.ndarray, seed: int, level: float
) -> list[int]:
    """Return a set that holds the `seed`, or none. `inside` is (term, draw).

    Each term that joins is the one that most clearly stands in for those already there. The one
    that adds most might belong to another effect nearby, which should have a set of its own.
    """
    members, share = [seed], inside.mean(axis=1)
    free, missed = free & alike[seed], 1 - inside[[seed]].toarray()[0]
    while missed.mean() > 1 - level:
        free[members[-1]] = False
        gain = free * (inside @ missed) / missed.size
        if gain.sum() < missed.mean() - (1 - level):
            return []
        excess = (gain - share * missed.mean()) / np.sqrt(share)
        members.append(int(np.argmax(np.where(gain > 0, excess, -np.inf))))
        free &= alike[members[-1]]
        missed *= 1 - inside[members[-1:]].toarray()[0]
    for term in sorted(members, key=lambda term: share[term]):
        if _probability(inside, others := [each for each in members if each != term]) >= level:
            members = others
    return members


def _probability(inside: sparse.csr_array, members: list[int]) -> float:
    """Return the share of draws in which at least one of the `members` is in the slab."""
    return float(np.mean(inside[members].sum(axis=0) > 0)) if members else 0.0


def credible_sets(posterior: Posterior, level: float) -> pd.DataFrame:
    """Return a row for each term of each set. The sets are grown from the likeliest terms."""
    tail_probabilities(level)
    if posterior.inclusion is None or not has_indicators(posterior):
        raise InputError(
            "Credible sets need a prior that selects terms, and this fit has none.",
            refit(prior="adaptive"),
            refit(prior="spike_slab"),
        )
    terms, draws = _optional_terms(posterior), posterior.draws
    names = list(terms)
    leaders = np.array([own[0] for own in terms.values()], dtype=int) + posterior.design.intercept
    indicators = sparse.csc_array(draws.coef if draws.in_slab is None else draws.in_slab)
    inside = sparse.csr_array(indicators[:, leaders].T.astype(bool).astype(float))
    share, rows = inside.mean(axis=1), list[tuple[int, str, float, float]]()
    order = np.argsort(-share, kind="stable")[: min(np.count_nonzero(share), _MOST_TERMS)]
    if order.size:
        inside, alike = inside[order], _alike(posterior, [terms[names[j]] for j in order])
    free, count = np.ones(order.size, dtype=bool), 0
    for seed in range(min(order.size, _MOST_SEEDS)):
        if free[seed] and (members := _grown(inside, alike, free, seed, level)):
            free[members], count, chance = False, count + 1, _probability(inside, members)
            inclusion = {names[j]: float(posterior.inclusion[leaders[j]]) for j in order[members]}
            ranked = sorted(inclusion.items(), key=lambda pair: -pair[1])
            rows += [(count, name, own, chance) for name, own in ranked]
    kinds = dict(zip(COLUMNS, (int, object, float, float), strict=True))
    return pd.DataFrame(rows, columns=COLUMNS).astype(kinds)
