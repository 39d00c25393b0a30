"""Warn if a prior that the user gave does nothing, or if the data contradict it."""

from dataclasses import replace

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.errors import EngineError, Finding, InputError, listing
from sph_stan.model.options import DRAWS_FOR_A_TERM
from sph_stan.model.priors import Ridge
from sph_stan.posterior.record import Posterior
from sph_stan.workflows.rivals import Sampler

_CHAINS, _DRAWS = 2, 600
_WORTH_A_LOOK = 0.7  # of the limit


def _moments(posterior: Posterior, places: list[int]) -> tuple[np.ndarray, np.ndarray]:
    draws, mean = posterior.draws.coef[:, places], posterior.mean[places]
    dense = draws.toarray() if hasattr(draws, "toarray") else np.asarray(draws)
    return mean, dense.var(axis=0)


def _conflict(posterior: Posterior, sampler: Sampler) -> Finding | None:
    """Hold each prior to the estimate of a fit without it, allowing for the spread of both."""
    design, options = posterior.design, posterior.options
    if limits.ROWS_A_TERM * len(design.terms) > design.y.size:  # The data alone settle too little.
        return None
    if not (stated := options.prior.stated(design)):
        return None
    places = [design.terms.index(term) for term in stated]
    centre, sd = np.array(list(stated.values())).T
    limit = -special.ndtri(limits.PRIOR_CONFLICT / 2 / sd.size)
    # Where the data outweigh a prior, the posterior itself shows how far apart the two are.
    mean, variance = _moments(posterior, places)
    room = (_WORTH_A_LOOK * limit) ** 2 * (sd**2 - variance)
    if np.all((2 * variance < sd**2) & ((mean - centre) ** 2 < room)):
        return None
    draws = max(min(options.draws or _DRAWS, _DRAWS), DRAWS_FOR_A_TERM * len(design.terms))
    free = replace(options, prior=Ridge(), chains=_CHAINS, draws=draws, progress=False)
    try:
        mean, variance = _moments(sampler(design, posterior.timeline, free).reported, places)
    except (InputError, EngineError):
        return None
    apart = np.abs(mean - centre) / np.sqrt(sd**2 + variance)
    if not (terms := [list(stated)[j] for j in np.argsort(-apart) if apart[j] > limit]):
        return None
    j = int(apart.argmax())
    problem = (
        f"The data contradict the prior of {listing(terms)}. Without it, {terms[0]!r} is "
        f"{mean[j]:.3g} with an sd of {np.sqrt(variance[j]):.2g}, which is {apart[j]:.1f} standard "
        f"errors from normal({centre[j]:g}, {sd[j]:g}). The fit is a compromise between them."
    )
    return Finding("prior_conflict", problem, "Check the prior and its units.", terms=tuple(terms))


def _idle_means(posterior: Posterior) -> Finding | None:
    if not (terms := posterior.options.prior.idle_means(posterior.design)):
        return None
    problem = (
        f"The prior of {listing(terms)} has a mean but no sd. So it stays vague, and that mean has "
        "little effect."
    )
    return Finding("idle_prior", problem, "Give it an sd too.", terms=tuple(terms))


def with_prior_checks(posterior: Posterior, sampler: Sampler) -> Posterior:
    found = [*filter(None, [_idle_means(posterior), _conflict(posterior, sampler)])]
    return replace(posterior, notes=(*posterior.notes, *found)) if found else posterior
