"""Whether the rows hold the information that a quantile, common effect or censored fit needs."""

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.errors import Finding, listing
from sph_stan.inference.heterogeneity import cochran_q
from sph_stan.inference.outliers import measured_columns
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior
from sph_stan.problem.size import is_wide

_UNSEEN = 1e-9  # the share of a direction's information that the uncensored rows hold


def thin_tail(posterior: Posterior) -> Finding | None:
    """Warn if too few rows lie beyond the fitted quantile, in all or within a level."""
    if not (level := posterior.options.quantile):
        return None
    rows, share = int(posterior.counted.sum()), min(level, 1 - level)
    terms = measured_columns(posterior).size + posterior.design.intercept
    if posterior.inclusion is not None:
        terms = int(np.sum(posterior.inclusion > 0.5))
    where = "below" if level < 0.5 else "above"
    problem = f"Only about {share * rows:.0f} of {rows} rows lie {where} quantile {level:g}"
    problem += f", too few for {terms} coefficient{'s' * (terms != 1)}."
    if share * rows >= max(limits.FEWEST_BEYOND, limits.BEYOND_A_TERM * terms) - 1e-9:
        problem = ""
    for grouping in posterior.design.groupings:
        size = np.median(np.bincount(grouping.rows.codes)[grouping.rows.codes])
        if not problem and share * size < limits.BEYOND_A_LEVEL * len(grouping.terms) - 1e-9:
            problem = f"A level of {grouping.name!r} has about {size:.0f} rows, too few to show"
            problem += f" its own quantile {level:g}."
    if not problem:
        return None
    return Finding(
        "thin_tail",
        f"{problem} The line then rests on the working law, and the intervals may not hold.",
        "Use a level nearer the median, or fewer terms.",
    )


def weighted_quantile(posterior: Posterior) -> Finding | None:
    """Warn that a quantile fit takes weights for precisions, unlike quantreg's `rq`."""
    weights = posterior.design.weights
    if not posterior.options.quantile or weights is None or not np.ptp(weights):
        return None
    return Finding(
        "weighted_quantile",
        "The weights are taken for precisions, so each row's loss is multiplied by the root of its "
        "weight. quantreg's rq multiplies it by the weight itself, as sampling weights require.",
        "For that estimate, give the squares of the weights.",
    )


def heterogeneous_studies(posterior: Posterior) -> Finding | None:
    """Warn if a common effect is fitted to studies that differ by more than their errors."""
    if not posterior.design.known_se or posterior.levels or posterior.method == "cluster":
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
    for places, held in design.x.factors() if design.has_wide_factors else ():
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
        f"Only censored rows speak of {listing(names)}. They give a bound on one side, and the "
        "estimate and the other end of its interval come from the vague prior.",
        "Merge such a level with another, or give it a prior.",
        terms=tuple(names),
    )
