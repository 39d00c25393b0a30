"""Posterior summaries by term."""

from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design.compact import FEWEST_WIDE_LEVELS
from sph_stan.errors import InputError
from sph_stan.inference.mixing import Mixing
from sph_stan.numerics.factored import FactoredDraws
from sph_stan.posterior.record import Posterior
from sph_stan.support import arguments
from sph_stan.support.memory import blocks

DIAGNOSTICS = ["ess_bulk", "ess_tail", "r_hat"]
_SMALL_SLOPE_DRAWS = 2000
_CLEAR = 3  # sds from zero
_FEWEST_TO_ABRIDGE = 4  # columns


def tail_probabilities(level: Any) -> np.ndarray:
    """Return the probabilities at the ends of an equal-tailed interval, and refuse a bad level."""
    if arguments.is_number(level) and 1 < level < 100:
        raise InputError(f"level is a probability: use {level / 100:g} for {level:g}%.")
    return 0.5 + np.array([-0.5, 0.5]) * arguments.fraction("level", level)


def _moments(draws: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """Return (term, 4) of the mean, sd, lower and upper end, from draws (term, draw)."""
    sd = draws.std(axis=1, ddof=min(1, draws.shape[1] - 1))
    return np.column_stack([draws.mean(axis=1), sd, *np.quantile(draws, tails, axis=1)])


def describe_draws(draws: np.ndarray, level: float, index: pd.Index) -> pd.DataFrame:
    """Return the mean, sd and interval of each row of draws (row, draw)."""
    values = _moments(draws, tail_probabilities(level))
    return pd.DataFrame(values, index, ["mean", "sd", "lower", "upper"])


def describe_with_signs(draws: np.ndarray, level: float, index: pd.Index) -> pd.DataFrame:
    """Return the table of `describe_draws`, with the chance that each row is `above` zero."""
    return describe_draws(draws, level, index).assign(above=np.mean(draws > 0, axis=1))


def describe_terms(posterior: Posterior, level: float) -> pd.DataFrame:
    """Return the mean, sd and interval of each coefficient."""
    tails, terms = tail_probabilities(level), posterior.design.terms
    table = np.zeros((len(terms), 4))
    coef, seen = posterior.draws.coef, np.flatnonzero(posterior.nonzero_share > 0)
    if isinstance(coef, FactoredDraws):  # Its many small slopes are all but independent draws.
        seen, small = np.flatnonzero(posterior.leading), np.flatnonzero(~posterior.leading)
        some = coef[:: max(posterior.size // _SMALL_SLOPE_DRAWS, 1)]
        for block in blocks(small.size, some.shape[0]):
            table[small[block]] = _moments(np.ascontiguousarray(some[:, small[block]].T), tails)
    for block in blocks(seen.size, posterior.size):
        draws = posterior.line.coefficients(seen[block]).reshape(posterior.size, -1)
        table[seen[block]] = _moments(np.ascontiguousarray(draws.T), tails)
    table[:, 0] = posterior.mean
    return pd.DataFrame(table, pd.Index(terms), ["mean", "sd", "lower", "upper"])


def summarise(posterior: Posterior, mixing: Mixing, level: float) -> pd.DataFrame:
    """Return the coefficients' table, with their diagnostics and any inclusion probabilities."""
    table = describe_terms(posterior, level)
    table[DIAGNOSTICS] = mixing.terms
    if posterior.inclusion is not None:
        table["inclusion"] = posterior.inclusion
    return table


def summarise_others(posterior: Posterior, mixing: Mixing, level: float) -> pd.DataFrame:
    """Return a table like that of `summarise` for alpha, sigma and the other sampled quantities."""
    free = posterior.free_parameters()
    draws = np.reshape(list(free.values()), (len(free), posterior.size))
    table = describe_draws(draws, level, pd.Index(list(free)))
    table[DIAGNOSTICS] = np.reshape(list(mixing.others.values()), (len(free), 3))
    return table


def abridged_terms(posterior: Posterior, most: int) -> dict[str, np.ndarray]:
    """Return the places among the coefficients of each term that is too wide to show in full.

    The widest go first, until the `most` that can be shown hold all the others.
    """
    design, abridged = posterior.design, {}
    if posterior.inclusion is not None:
        return {}
    terms, left = design.columns_by_term(), len(design.terms)
    for smooth in design.smooths:
        left -= len(terms.pop(smooth.name))
    for term in sorted(terms, key=lambda term: -len(terms[term])):
        width = len(terms[term])
        if width + 1 >= FEWEST_WIDE_LEVELS or (left > most and width >= _FEWEST_TO_ABRIDGE):
            abridged[term], left = np.add(terms[term], int(design.intercept)), left - width
    return {term: abridged[term] for term in terms if term in abridged}


def smooth_rows(posterior: Posterior) -> list[str]:
    """Return the names of the coefficients and parameters that a smooth's one line stands for."""
    design = posterior.design
    names = [name for smooth in design.smooths for name in (*smooth.columns, smooth.log_sd_name)]
    return names + [f"scale: {name}" for smooth in design.scale_smooths for name in smooth.columns]


def leading_terms(table: pd.DataFrame, most: int) -> np.ndarray:
    """Return the places, in order, of the terms most worth showing from a summary."""
    interest = np.zeros(len(table))
    if "mean" in table:
        interest = (table["mean"].abs() / table["sd"]).fillna(0).to_numpy()
    if "inclusion" in table:
        # Under the adaptive prior a slope can be clearly not 0 and yet outside the slab.
        interest = np.maximum(table["inclusion"].to_numpy(), 0.5 * (interest > _CLEAR))
        if len(table) > most:
            most = int(np.clip(np.count_nonzero(interest >= 0.05), min(most, 6), most))
    return np.sort(np.argsort(-interest, kind="stable")[:most])
