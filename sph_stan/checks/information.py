"""Whether the rows hold the information that a common effect or a censored fit needs."""

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.advice import refit
from sph_stan.design.compact import wide_factors
from sph_stan.errors import Finding, listing
from sph_stan.inference.heterogeneity import cochran_q, has_random_effects
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior
from sph_stan.problem.size import is_wide

_UNSEEN = 1e-9  # the share of a direction's information that the uncensored rows hold


def heterogeneous_studies(posterior: Posterior) -> Finding | None:
    """Warn if a common effect is fitted to studies that differ by more than their errors."""
    if has_random_effects(posterior) or posterior.method == "cluster":
        return None
    statistic, freedom = cochran_q(posterior)
    if freedom < 1 or special.chdtrc(freedom, statistic) > limits.FALSE_ALARMS:
        return None
    return Finding(
        "heterogeneity",
        f"The rows differ by more than their known errors allow: Cochran's Q is {statistic:.0f} on "
        f"{freedom} degrees of freedom. The intervals of a common effect are then too narrow.",
        "Add a term such as (1 | study), with a column that names the studies.",
    )


def only_censored(posterior: Posterior) -> Finding | None:
    """Warn if some coefficients are known from censored rows alone, as a level's may be."""
    design = posterior.design
    if not (design.open_ended.any() and posterior.options.prior.vague):
        return None
    seen, names = posterior.counted & ~design.open_ended, list[str]()
    for places, held in wide_factors(design.x):
        empty = np.bincount(held.astype(int) + 1, seen, places.stop - places.start + 1) == 0
        names += np.array(design.columns[places])[empty[1:] | empty[0]].tolist()
    within = posterior.within_levels
    z = within.line.with_intercept(within.design.x)[posterior.counted]
    if z.size and not is_wide(*z.shape):
        to_terms = basis.whitening(z)
        q = (z @ to_terms)[seen[posterior.counted]]
        shares, axes = np.linalg.eigh(q.T @ q)
        free = to_terms @ axes[:, shares < _UNSEEN]
        size = np.linalg.norm(free, axis=1) / np.linalg.norm(to_terms, axis=1).clip(1e-300)
        names += [within.design.terms[j] for j in np.flatnonzero(size > 1e-3)]
    if not names:
        return None
    return Finding(
        "only_censored",
        f"Only censored rows carry information on {listing(names)}. They bound it on one side, "
        "and the estimate and the other end of its interval come from the vague prior.",
        "Merge such a level with another, or give it a prior.",
        terms=tuple(names),
    )


def posterior_of_a_survey(posterior: Posterior) -> Finding | None:
    """Warn if the intervals ignore how a survey drew its rows."""
    if not posterior.design.survey or posterior.method != "posterior":
        return None
    problem = "The posterior counts a row of weight w as w rows, and is likely too narrow."
    return Finding("survey_posterior", problem, "", remedies=(refit(method="sandwich"),))
