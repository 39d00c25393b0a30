"""What can mislead in a fit with groups or a wide factor."""

from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.advice import Remedy
from sph_stan.checks.residuals import wrong_responses
from sph_stan.design.compact import wide_factors
from sph_stan.errors import Finding, listing
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior
from sph_stan.problem.factors import factors_of


def confounded(posterior: Posterior) -> Finding | None:
    """Warn if the fixed terms can reproduce the effects of every level of a grouping."""
    design = posterior.design

    if design.has_wide_factors or not (design.groupings and posterior.options.prior.vague):
        return None
    for grouping, factor in zip(design.groupings, factors_of(design), strict=False):
        if len(design.terms) < np.unique(factor.codes).size:
            continue
        probe = np.random.default_rng(0).standard_normal(factor.effects.shape)
        effects, z = replace(factor, effects=probe).fitted, posterior.line.with_intercept(design.x)
        q = z @ basis.whitening(z)
        if np.linalg.norm(effects - q @ (effects @ q)) < 1e-5 * np.linalg.norm(effects):
            return Finding(
                "collinear",
                f"The fixed terms already give each level of {grouping.name!r} an effect of its "
                "own, so the data say nothing of its sd, and the intervals rest on the prior.",
                "Keep either the factor or the group term.",
                terms=(grouping.name,),
            )
    return None


def many_outlying(posterior: Posterior) -> Finding | None:
    """Warn if many levels of a grouping are discounted as outlying."""
    for name, levels in posterior.levels.items():
        if levels.draws.share is None:
            continue
        outlier = levels.outlying[1] > 0.5
        if outlier.mean() > limits.MANY_OUTLIERS and outlier.sum() >= limits.FEWEST_OF_MANY:
            return Finding(
                "many_outliers",
                f"{outlier.sum()} of the {outlier.size} levels of {name!r} are discounted as "
                "outlying, and its sd describes only the rest. With so many, the levels may be of "
                "two kinds.",
                "Add the variable that tells them apart.",
                remedies=(Remedy("group_effects", value=name),),
                terms=(name,),
            )
    return None


def stand_off(posterior: Posterior) -> Finding | None:
    """Warn if at most one row of a wide factor's level contradicts a discounted one."""
    out = wrong_responses(posterior)
    for _, held in wide_factors(posterior.design.x) if out.any() else ():
        codes = held.astype(int) + 1
        undecided = out & (np.bincount(codes, ~posterior.residuals.discounted)[codes] <= 1)
        if undecided.any():
            labels = posterior.design.index[undecided].tolist()
            return Finding(
                "rival_fit",
                f"Row {listing(labels)} is discounted, but too few rows share its level to outvote "
                "it. Keeping it instead fits about equally well, and changes that level's effect.",
                "Check which of those rows is right, or merge the rare level with another.",
                tuple(labels),
            )
    return None
