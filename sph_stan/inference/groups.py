"""Tables of how the groups vary, and of each level's effects."""

from typing import Any

import numpy as np
import pandas as pd

from sph_stan import limits
from sph_stan.design.compact import plain_part
from sph_stan.design.design import INTERCEPT
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.groupings import shown
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.inference.summary import tail_probabilities
from sph_stan.posterior.fitted_levels import FittedLevels
from sph_stan.posterior.record import Posterior
from sph_stan.problem.factors import factors_of, level_regressions
from sph_stan.support import arguments
from sph_stan.support.memory import blocks

_CELLS = 200_000  # rows times draws


def require_groups(posterior: Posterior) -> None:
    if not posterior.levels:
        raise InputError("This fit has no group terms. Add one to the formula, such as (1 | g).")


def levels_named(posterior: Posterior, group: Any) -> FittedLevels:
    """Return the levels of the named grouping. None stands for the only one, and a:b for b:a."""
    require_groups(posterior)
    known = list(posterior.levels)
    if group is None and len(known) == 1:
        return posterior.levels[known[0]]
    for name in sorted(known, key=lambda name: name != group):
        if isinstance(group, str) and sorted(name.split(":")) == sorted(group.split(":")):
            return posterior.levels[name]
    raise InputError(
        f"The group must be one of {listing(known, 8)}; got {group!r}.{suggestion(group, known)}"
    )


def chosen_groups(posterior: Posterior, groups: Any) -> list[str]:
    """Return the names of the groupings that `predict`'s argument `groups` stands for."""
    if isinstance(groups, bool | np.bool_):
        return list(posterior.levels) if groups else []
    if not isinstance(groups, str | list | tuple):
        raise InputError(f"groups must be True, False or names of groups; got {groups!r}.")
    names = [groups] if isinstance(groups, str) else groups
    return [levels_named(posterior, name).grouping.name for name in names]


def describe_groups(posterior: Posterior, level: float) -> pd.DataFrame:
    """Return, by grouping and term, the sd of the effects, its interval and the correlations."""
    require_groups(posterior)
    tails, tables = tail_probabilities(level), {}
    for name, levels in posterior.levels.items():
        terms, sd = levels.grouping.terms, levels.sd
        values = np.column_stack([sd.mean(axis=0), *np.quantile(sd, tails, axis=0)])
        table = pd.DataFrame(values, list(terms), ["sd", "lower", "upper"])
        for s, t in levels.correlated:
            table.loc[terms[t], f"cor({terms[s]})"] = levels.correlation(s, t).mean()
        tables[name] = table
    return pd.concat(tables, names=["group", "term"])


def residual_sd(posterior: Posterior) -> float:
    """Return the sd of the inliers' errors at weight 1. This is not sigma, their scale."""
    if posterior.design.has_known_scale:
        return 1.0
    rows = np.flatnonzero(posterior.inliers)
    draws, total = posterior.spaced_draws(int(np.clip(_CELLS // rows.size, 10, 1000))), 0.0
    for block in blocks(rows.size, max(draws.size, posterior.mean.size)):
        errors = posterior.residuals.draws(rows[block], draws)
        errors *= posterior.laws.root_weight[rows[block], None]
        # A quantile's errors are not centred.
        total += np.sum((errors - errors.mean() * (not posterior.options.law.symmetric)) ** 2)
    return float(np.sqrt(total / rows.size / draws.size))


def describe_effects(levels: FittedLevels, level: float) -> pd.DataFrame:
    """Return, by level and term, a summary of the effect and of how outlying the level is."""
    tails, effects, grouping = tail_probabilities(level), levels.draws.effects, levels.grouping
    size, d, count = effects.shape
    spread = np.empty((3, d, count))
    for block in blocks(count, size * d):
        spread[0, :, block] = effects[..., block].std(axis=0, ddof=min(1, size - 1))
        spread[1:, :, block] = np.quantile(effects[..., block], tails, axis=0)
    distance, probability = levels.outlying
    by_term = dict(zip(["mean", "sd", "lower", "upper"], [levels.mean, *spread], strict=True))
    by_level = {
        "rows": np.bincount(grouping.rows.codes, minlength=count),
        "distance": distance,
        "probability": probability,
        "flagged": probability > 0.5,
    }
    columns = {name: values.T.ravel() for name, values in by_term.items()}
    columns |= {name: np.repeat(values, d) for name, values in by_level.items()}
    labels = pd.Index(grouping.levels).repeat(d), np.tile(np.array(grouping.terms, object), count)
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays(labels, names=["level", "term"]))


def effects_of(posterior: Posterior, group: Any, level: float) -> pd.DataFrame:
    """Describe the effects of a grouping, or of an absorbed factor.

    The largest absorbed factor carries the line's level, and the others average 0 over the rows.
    """
    absorbed, encoder = posterior.design.absorbed, posterior.design.encoder
    if not (absorbed and absorbed.effects and isinstance(encoder, TableEncoder)):
        return describe_effects(levels_named(posterior, group), level)
    name = absorbed.names[0] if group is None and len(absorbed.names) == 1 else group
    j = absorbed.names.index(arguments.choice("The absorbed factor", name, absorbed.names))
    effects = absorbed.effects.own - absorbed.effects.means @ posterior.mean
    averages, own = effects[absorbed.codes].mean(axis=0), absorbed.places[j]
    mean = effects[own] - averages[j] + (j == 0) * averages.sum()
    labels = pd.Index([*map(shown, encoder.absorbed[j].levels)])
    index = pd.MultiIndex.from_product([labels, [INTERCEPT]], names=["level", "term"])
    return pd.DataFrame({"mean": mean, "rows": absorbed.counts[own]}, index)


def has_level_freedom(posterior: Posterior) -> bool:
    """Return whether the levels limit a contrast's degrees of freedom, which a test then shows."""
    return bool(posterior.levels) and not posterior.options.prior.sparse


def level_freedom(posterior: Posterior) -> np.ndarray:
    """Return the degrees of freedom that the groupings' levels leave each coefficient.

    They are fewer than the levels if only differences between levels inform it, as for a column
    that is constant within them or has a varying slope. Otherwise they are infinite.
    """
    design = posterior.design
    freedom, first = np.full(len(design.terms), np.inf), int(design.intercept)
    if not design.groupings:
        return freedom
    x, places = plain_part(design.x)
    z, places = posterior.line.with_intercept(x), np.append(np.arange(first), first + places)
    z = z - first * np.append(np.zeros(first), np.median(x, axis=0))
    for factor in (factor for factor in factors_of(design) if not factor.fixed):
        within, d = level_regressions(factor, z)[1], factor.sd.size
        between = places[np.sum(within**2, axis=0) <= limits.LEAST_WITHIN * np.sum(z**2, axis=0)]
        spare = max(np.unique(factor.codes).size - np.ceil(between.size / d), 1)
        freedom[between] = np.minimum(freedom[between], spare)
    return freedom
