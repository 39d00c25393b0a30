"""Test the levels that a first fit suspects, against the null law of their own design.

A level is measured from the line and from its parents, which it has helped to fit. So levels are
neither independent nor equally spread, and only the mixed model's equations give their variances.
"""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan import limits
from sph_stan.design.design import Grouping
from sph_stan.numerics.johnson import fit_johnson
from sph_stan.problem.decisions import Decision
from sph_stan.problem.factors import OUTLYING_LEVEL_WIDTH, Factor, Groups
from sph_stan.problem.mixed_model import Effects
from sph_stan.problem.scale import SMALLEST_SCALE
from sph_stan.problem.standardise import Problem
from sph_stan.screening.flexible import p_values
from sph_stan.screening.suspects import CaseDiagnostics, mixed_model, suspect_levels


@dataclass(frozen=True)
class LevelShift:
    """Standardised coefficients, with the outlying levels discounted and with them kept."""

    discounted: np.ndarray
    sd: np.ndarray
    kept: np.ndarray


def _p_values(effects: Effects, loose: np.ndarray) -> np.ndarray:
    """Return the p-value of each `loose` level's most surprising effect, given the other levels.

    The loose levels are the suspects, which were fitted with a wide prior. The others get 1.
    """
    chances = np.ones(effects.estimate.shape)
    for term, sd in enumerate(effects.sd if loose.any() else ()):
        b, decided, alone = (v[:, term] for v in (effects.estimate, effects.decided, effects.alone))
        ordinary = ~loose & (decided > 1e-3 * alone) & (alone > 0)
        # What the line and the parents take from the levels is lost to their spread.
        freedom = np.sum(decided[ordinary] / alone[ordinary])
        scores = b[ordinary] / (sd * np.sqrt(decided[ordinary]))
        if freedom > 0.5 and scores.any():
            own = b[loose] / np.sqrt(sd**2 + effects.variance[loose, term])
            law = fit_johnson(scores, limits.HEAVIEST_TAIL)
            # Among a few scores, the fitted scale may be far below their root mean square.
            law = replace(law, scale=max(law.scale, min(np.sqrt(np.mean(scores**2)), 1.0)))
            chances[loose, term] = p_values(law, own, freedom)
    return chances.min(axis=1)


def _with_outlying_levels(factor: Factor, outlier: np.ndarray, sd: np.ndarray) -> Factor:
    """Return the factor with the levels in `outlier` marked as certainly outlying."""
    if not outlier.any():
        return factor
    width = np.maximum(factor.outlier_width, OUTLYING_LEVEL_WIDTH * sd)
    tightness = np.where(outlier, factor.tightness, 1.0)
    return replace(factor, outlier=True, certain=outlier, outlier_width=width, tightness=tightness)


def judge_levels(
    groupings: tuple[Grouping, ...],
    problem: Problem,
    diagnostics: CaseDiagnostics,
    kept: np.ndarray,
) -> tuple[Groups, list[Decision], LevelShift | None]:
    """Test the suspect levels on the `kept` rows, and mark those that are outlying.

    Return the groups, the decisions, and any shift in the coefficients. A level that is taken back
    widens the sd by which the rest are judged.
    """
    factors, sigma, shift = problem.groups.factors, diagnostics.first_fit.sigma, None
    outlier, least = list(map(suspect_levels, factors)), np.full(len(factors), np.nan)
    tests = [len(groupings) * factor.effects.size for factor in factors]
    if sigma <= 10 * SMALLEST_SCALE:
        outlier = [np.zeros_like(own) for own in outlier]
    while any(map(np.any, outlier)):
        model = mixed_model(problem, diagnostics, kept)
        fit, loose = model.fit(sigma, outlier), outlier
        chances = [
            n * _p_values(e, own) for n, e, own in zip(tests, fit.effects, loose, strict=True)
        ]
        least = np.where(list(map(np.any, loose)), [min(p.min(), 1.0) for p in chances], least)
        outlier = [chance < limits.FALSE_ALARMS for chance in chances]
        if all(map(np.array_equal, outlier, loose)):
            factors = tuple(
                map(_with_outlying_levels, factors, outlier, (e.sd for e in fit.effects))
            )
            other = model.fit(sigma, [np.zeros_like(own) for own in outlier])
            shift = LevelShift(
                *map(diagnostics.among_all_terms, (fit.coef, fit.coef_sd, other.coef))
            )
            break
    decisions = [
        Decision(
            "outlying_levels",
            "discounted" if own.any() else "none",
            chance,
            limits.FALSE_ALARMS,
            np.flatnonzero(own[grouping.rows.codes]),
            grouping.name,
        )
        for grouping, own, chance in zip(groupings, outlier, least.tolist(), strict=False)
    ]
    return replace(problem.groups, factors=factors), decisions, shift
