"""How the true effects of a meta-analysis differ."""

import numpy as np
import pandas as pd
from scipy import special

from sph_stan.advice import Words
from sph_stan.design.design import Rows
from sph_stan.errors import InputError
from sph_stan.inference.smooths import effective_terms
from sph_stan.inference.summary import describe_draws
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior

_SLICES = 40


def has_random_effects(posterior: Posterior) -> bool:
    return posterior.design.known_se and bool(posterior.levels)


def between_variance(posterior: Posterior) -> np.ndarray:
    """Return draws of the variance that all the groupings together give a row, on average."""
    total = np.zeros(posterior.size)
    for levels in posterior.levels.values():
        columns = levels.grouping.rows.columns[posterior.inliers]
        total += np.einsum("its,ts->i", levels.covariance, columns.T @ columns / len(columns))
    return total


def typical_variance(posterior: Posterior) -> float:
    """Return Higgins and Thompson's typical sampling variance, allowing for the moderators."""
    kept = posterior.inliers
    z = posterior.whitened(posterior.columns)[kept]
    left = 1 - basis.hat_values(z)
    weights = posterior.laws.root_weight[kept] ** 2
    return float(left.sum() / (weights @ left) if left.sum() > 0.5 else 1 / weights.mean())


def average_line(posterior: Posterior) -> np.ndarray:
    """Return draws of the mean effect, with any moderators at their averages."""
    design, kept = posterior.design, posterior.inliers
    offset = 0.0 if design.offset is None else design.offset[kept].mean()
    columns = posterior.line.with_intercept(np.asarray(design.x[kept]).mean(axis=0, keepdims=True))
    return np.asarray(posterior.reported.draws.coef @ columns[0] + offset)


def new_effects(posterior: Posterior) -> np.ndarray:
    """Return draws of the true effect of a new study, with any moderators at their averages."""
    variance = np.zeros(posterior.size)
    for levels in posterior.levels.values():
        own = levels.grouping.rows.columns[posterior.inliers].mean(axis=0)
        variance += np.einsum("t,its,s->i", own, levels.covariance, own)
    # Each draw gets a deviate from every slice of the normal law, which steadies the tails.
    within = np.random.default_rng(0).uniform(size=(_SLICES, posterior.size))
    deviates = special.ndtri((np.arange(_SLICES)[:, None] + within) / _SLICES)
    return np.ravel(average_line(posterior) + np.sqrt(variance) * deviates)


def heterogeneity(posterior: Posterior, level: float) -> pd.DataFrame:
    """Summarise tau, I-squared and the true effect of a new study."""
    if not has_random_effects(posterior):
        raise InputError(
            Words("heterogeneity()", "sph_heterogeneity()")
            + " is for a random-effects meta-analysis. Give the known standard errors "
            "as se, and add a term such as (1 | study)."
        )
    between = between_variance(posterior)
    share = between / (between + typical_variance(posterior))
    table = describe_draws(np.array([np.sqrt(between), share]), level, pd.Index(["tau", "I2"]))
    new = describe_draws(new_effects(posterior)[None], level, pd.Index(["new_effect"]))
    return pd.concat([table, new.assign(mean=average_line(posterior).mean())])


def explained_share(posterior: Posterior, draws: np.ndarray) -> np.ndarray:
    """Return for some draws the share of the true effects' variance that the moderators explain.

    The line's variance is less what its own error adds to it, or noise would explain much.
    """
    design, kept, between = posterior.design, posterior.inliers, between_variance(posterior)
    weights = 1 / (posterior.laws.root_weight[kept] ** -2.0 + between.mean())
    rows = Rows(design.x[kept], design.index[kept])
    line = posterior.line.draws(rows, slice(None), draws)
    line -= np.average(line, axis=0, weights=weights)
    variance = np.average(line**2, axis=0, weights=weights)
    noise = np.average(line.var(axis=1), weights=weights)
    # A draw differs from the estimate by as much as the estimate differs from the truth.
    variance = np.maximum(variance - 2 * noise, 0.0)
    return np.asarray(variance / (variance + between[draws]))


def own_effects(posterior: Posterior, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (rows, draws) of the effects that these rows share with no other, and their variance.

    Such an effect follows its one row, so cross-validation must integrate it out.
    """
    effects, variance = np.zeros((2, rows.size, posterior.size))
    for levels in posterior.levels.values():
        every = levels.grouping.rows
        alone = np.bincount(every.codes)[every.codes[rows]] == 1
        own = every[rows[alone]]
        effects[alone] += levels.linear(own, slice(None), False)
        variance[alone] += np.einsum("jt,its,js->ji", own.columns, levels.covariance, own.columns)
    return effects, variance


def cochran_q(posterior: Posterior) -> tuple[float, int]:
    """Return the sum of the squared standardised residuals, and its degrees of freedom."""
    kept = posterior.inliers
    errors = (posterior.design.y - posterior.line.mean(posterior.design.rows))[kept]
    freedom = int(kept.sum()) - round(effective_terms(posterior))
    return float(np.sum((errors * posterior.laws.root_weight[kept]) ** 2)), freedom
