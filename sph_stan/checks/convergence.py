"""Decide whether a fit has converged, and say what to try if it has not."""

import numpy as np

from sph_stan import limits
from sph_stan.advice import Remedy, refit
from sph_stan.errors import ConvergenceWarning, Finding
from sph_stan.inference.mixing import Mixing
from sph_stan.numerics.diagnostics import FEWEST_DRAWS, batch_error
from sph_stan.posterior.record import Posterior

_DEEPEST_TREE = 10


def convergence(posterior: Posterior, mixing: Mixing) -> Finding | None:
    """Warn if the chains have mixed poorly, or the sampler reports a fault."""
    # A share of outlying rows or levels matters only through other parameters, which are judged.
    others = {
        name: own for name, own in mixing.others.items() if not name.endswith("contamination")
    }
    names, terms = posterior.design.terms, mixing.terms
    # A coefficient that is mostly zero is judged by its inclusion probability instead.
    judged = mixing.checked
    if posterior.inclusion is not None:
        judged = judged & (posterior.inclusion >= 0.5)
    labels = [*(name for name, used in zip(names, judged, strict=True) if used), *others]
    table = np.vstack([terms[judged], *others.values()])
    faults, worst = _mixing_faults(posterior, labels, table)
    faults += _sampler_faults(posterior)
    if not faults:
        return None
    if split := _in_different_modes(posterior, worst):
        return split
    problem = f"The fit has not converged: {'; '.join(faults)}."
    concerned = tuple(dict.fromkeys(worst))
    return Finding(
        "convergence", problem, "", (), concerned, ConvergenceWarning, _remedies(posterior)
    )


def more_draws_may_help(found: Finding | None) -> bool:
    return found is not None and any("draws" in remedy.options for remedy in found.remedies)


def _in_different_modes(posterior: Posterior, worst: list[str]) -> Finding | None:
    """Warn if the chains disagree on which rows are outliers, which more draws cannot cure."""
    terms = [name for name in worst if name in posterior.design.terms]
    if (
        not (posterior.contaminated and terms)
        or posterior.options.prior.sparse
        or posterior.design.discrete
    ):
        return None
    draws = posterior.line.coefficients(np.array([posterior.design.terms.index(terms[0])]))[..., 0]
    low, centres, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=1)
    if draws.shape[1] < 100 or np.ptp(centres) < limits.CHAINS_APART * np.min(high - low):
        return None
    return Finding(
        "convergence",
        "The fit has not converged: its chains settled in different modes, which disagree on the "
        f"rows that are outliers. {terms[0]!r} is near {centres.min():.3g} in one chain and "
        f"{centres.max():.3g} in another.",
        "Check the rows whose outlier probability is far from both 0 and 1.",
        remedies=(Remedy("outliers"),),
        terms=(terms[0],),
        category=ConvergenceWarning,
    )


def _mixing_faults(
    posterior: Posterior, labels: list[str], table: np.ndarray
) -> tuple[list[str], list[str]]:
    """Return the faults of mixing in words, and the names that they mention."""
    if posterior.shape[1] < FEWEST_DRAWS:
        return ["there are too few draws to check"], []
    faults, worst = [], []
    dense = not posterior.options.prior.sparse
    if labels:
        # Anything judged here should have moved, so undefined values are the worst of all.
        r_hat = np.nan_to_num(table[:, 2], nan=np.inf, posinf=np.inf)
        ess = np.nan_to_num(np.fmin(table[:, 0], table[:, 1]))
        if r_hat.max() > (limits.R_HAT if dense else limits.SPARSE_R_HAT):
            worst.append(labels[r_hat.argmax()])
            faults.append(f"R-hat is {r_hat.max():.3f} for {worst[-1]!r}")
        if ess.min() < (limits.ESS if dense else limits.SPARSE_ESS):
            worst.append(labels[ess.argmin()])
            faults.append(f"the effective sample size is {ess.min():.0f} for {worst[-1]!r}")
    if posterior.draws.inclusion is not None:
        error = batch_error(posterior.draws.inclusion)
        if error.max() > limits.INCLUSION_ERROR:
            name = posterior.design.terms[error.argmax()]
            faults.append(f"the Monte Carlo error of inclusion is {error.max():.3f} for {name!r}")
            worst.append(name)
    return faults, worst


def _sampler_faults(posterior: Posterior) -> list[str]:
    stats, faults = posterior.draws.stats, []
    if divergent := int(np.sum(stats.get("diverging", 0))):
        faults.append(f"{divergent} of {posterior.size} transitions diverged")
    if (deep := np.mean(np.asarray(stats.get("tree_depth", 0)) >= _DEEPEST_TREE)) > 0.5:
        faults.append(f"{deep:.0%} of transitions hit the tree depth limit")
    if stranded := int(np.max(stats.get("stranded", 0))):
        faults.append(f"{stranded} term(s) never left the slab, so their inclusion is too high")
    return faults


def _remedies(posterior: Posterior) -> tuple[Remedy, ...]:
    """Suggest more draws, and before that any change of engine or acceptance rate that helps."""
    longer = 4
    if posterior.draws.inclusion is not None and posterior.shape[1] >= FEWEST_DRAWS:
        # The error falls with the square root of the draws, and is itself only an estimate.
        excess = batch_error(posterior.draws.inclusion).max() / limits.INCLUSION_ERROR
        longer = int(np.clip(np.ceil(2 * excess**2), longer, 40))
    remedies = [refit(draws=longer * max(posterior.shape[1], 250))]
    if np.any(posterior.draws.stats.get("diverging", False)):
        now = posterior.options.stan_accept
        remedies.insert(0, refit(target_accept=round(1 - (1 - now) / 5, 7)))
    if posterior.engine != "gibbs" and posterior.inclusion is not None:
        remedies.insert(0, refit("As Stan's relaxed prior often fails", engine="gibbs"))
    return tuple(remedies)
