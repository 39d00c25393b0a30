"""Decide whether a fit has converged, and say what to try if it has not."""

from dataclasses import dataclass

import numpy as np

from sph_stan.model.priors import Ridge
from sph_stan.model.standardise import robust_spread
from sph_stan.results.diagnostics import FEWEST_DRAWS, batch_error, diagnose
from sph_stan.results.posterior import Posterior, blocks

_R_HAT_LIMIT = 1.01
# Sparse posteriors put a spike beside a slab, on which R-hat is noisier at the same accuracy.
_SPARSE_R_HAT_LIMIT = 1.05
_ESS_LIMIT, _SPARSE_ESS_LIMIT = 400, 100
# At this Monte Carlo error, two runs differ by 0.1 only at 3.5 standard errors.
_INCLUSION_ERROR_LIMIT = 0.02
_RARE = 0.01  # a coefficient that is non-zero less often than this has no diagnostics
_DEEPEST_TREE = 10


@dataclass(frozen=True)
class Convergence:
    terms: np.ndarray  # (term, 3): bulk ESS, tail ESS, R-hat
    others: dict[str, np.ndarray]  # the same three for alpha, sigma and so on
    problem: str | None


def assess(posterior: Posterior) -> Convergence:
    names = posterior.design.terms
    terms = np.full((len(names), 3), np.nan)
    common = np.flatnonzero(posterior.nonzero_share >= _RARE)
    for block in blocks(common.size, posterior.size):
        terms[common[block]] = diagnose(posterior.coefficients(common[block]).transpose(2, 0, 1))
    others = {name: diagnose(draws[None])[0] for name, draws in posterior.free_parameters().items()}

    # A coefficient that is mostly zero is judged by its inclusion probability instead.
    judged = np.ones(len(names), dtype=bool)
    if posterior.inclusion is not None:
        judged = posterior.inclusion >= 0.5
    labels = [*(name for name, used in zip(names, judged, strict=True) if used), *others]
    table = np.vstack([terms[judged], *others.values()])
    faults = _mixing_faults(posterior, labels, table) + _sampler_faults(posterior)
    return Convergence(terms, others, _message(posterior, faults) if faults else None)


def _mixing_faults(posterior: Posterior, labels: list[str], table: np.ndarray) -> list[str]:
    if posterior.shape[1] < FEWEST_DRAWS:
        return ["there are too few draws to check"]
    faults = []
    dense = isinstance(posterior.options.prior, Ridge)
    if labels:
        # Anything judged here should have moved, so undefined values are the worst of all.
        r_hat = np.nan_to_num(table[:, 2], nan=np.inf, posinf=np.inf)
        ess = np.nan_to_num(np.fmin(table[:, 0], table[:, 1]))
        if r_hat.max() > (_R_HAT_LIMIT if dense else _SPARSE_R_HAT_LIMIT):
            faults.append(f"R-hat is {r_hat.max():.3f} for {labels[r_hat.argmax()]!r}")
        if ess.min() < (_ESS_LIMIT if dense else _SPARSE_ESS_LIMIT):
            faults.append(
                f"the effective sample size is {ess.min():.0f} for {labels[ess.argmin()]!r}"
            )
    if posterior.draws.inclusion is not None:
        error = batch_error(posterior.draws.inclusion)
        if error.max() > _INCLUSION_ERROR_LIMIT:
            name = posterior.design.terms[error.argmax()]
            faults.append(f"the Monte Carlo error of inclusion is {error.max():.3f} for {name!r}")
    return faults


def _sampler_faults(posterior: Posterior) -> list[str]:
    stats, faults = posterior.draws.stats, []
    if divergent := int(np.sum(stats.get("diverging", 0))):
        faults.append(f"{divergent} of {posterior.size} transitions diverged")
    if (deep := np.mean(np.asarray(stats.get("tree_depth", 0)) >= _DEEPEST_TREE)) > 0.5:
        faults.append(f"{deep:.0%} of transitions hit the tree depth limit")
    if stranded := int(np.max(stats.get("stranded", 0))):
        faults.append(f"{stranded} term(s) never left the slab, so their inclusion is too high")
    return faults


def _message(posterior: Posterior, faults: list[str]) -> str:
    longer = 4
    if posterior.draws.inclusion is not None and posterior.shape[1] >= FEWEST_DRAWS:
        # The error falls with the square root of the draws, and is itself only an estimate.
        excess = batch_error(posterior.draws.inclusion).max() / _INCLUSION_ERROR_LIMIT
        longer = int(np.clip(np.ceil(2 * excess**2), longer, 40))
    advice = [f"draws={longer * max(posterior.shape[1], 250)}"]
    if np.any(posterior.draws.stats.get("diverging", False)):
        advice.insert(0, "a target_accept nearer 1")
    if posterior.engine != "gibbs" and posterior.inclusion is not None:
        advice.insert(0, "engine='gibbs', which is exact where Stan's relaxed prior often fails")
    return f"The fit has not converged: {'; '.join(faults)}. Try {', or '.join(advice)}."


def saturation_note(posterior: Posterior) -> str | None:
    """Whether a selection has grown until it can reproduce the response, outliers and all."""
    sizes = posterior.draws.stats.get("model_size")
    n, k = posterior.rows.size, len(posterior.design.terms)
    if sizes is None:
        return None
    if (share := np.mean(sizes >= 0.8 * n)) < 0.25:
        return None
    return (
        f"In {share:.0%} of draws the model has nearly as many terms as the {n} rows, so it can "
        "fit outliers and noise, and the selection means little. Remove gross outliers, raise a "
        f"fixed scale, or expect fewer terms: prior=SpikeSlab(inclusion=(1, {k}))."
    )


def search_note(posterior: Posterior) -> str | None:
    """Whether this is the kind of selection in which all chains can miss the best model."""
    design = posterior.design
    if posterior.inclusion is None or len(design.columns) <= design.y.size:
        return None
    y = design.y if design.offset is None else design.y - design.offset
    unexplained = robust_spread(design.y - posterior.linear_mean(design.rows))
    size = np.abs(posterior.errors)
    heavy_tails = np.sqrt(np.mean(size**2)) > 1.4 * size.mean()  # 1.25 for normal errors
    if not heavy_tails or unexplained < 0.25 * robust_spread(y):
        return None
    return (
        "There are more predictors than rows, the errors have heavy tails, and much of the "
        "response is unexplained. The sampler can then miss real terms although its chains agree. "
        "Compare with refit_without_outliers(), or give scale if you know it."
    )
