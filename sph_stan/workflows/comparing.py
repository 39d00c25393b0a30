"""Compare fits of the same responses by leave-one-out cross-validation."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from sph_stan import limits
from sph_stan.errors import Finding, InputError, listing, raise_findings
from sph_stan.inference.common_scale import log_jacobians
from sph_stan.model import supported
from sph_stan.reports import arviz_adapter
from sph_stan.reports.analysis import Analysis
from sph_stan.support.runtime import single_threaded_blas
from sph_stan.workflows.table import named_fits


def _stacking_weights(scores: np.ndarray) -> np.ndarray:
    """Return the weights of the mixture of fits with the best score, from (row, fit)."""
    chances, count = special.softmax(scores, axis=1), scores.shape[1]

    def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = chances @ free + 1e-300  # At the minimum, these weights sum to 1.
        return free.sum() - np.log(mixed).mean(), 1 - (chances / mixed[:, None]).mean(axis=0)

    bounds, start = [(1e-12, None)] * count, np.full(count, 1 / count)
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-12).x
    return best / best.sum()


def comparison(named: dict[str, Analysis]) -> pd.DataFrame:
    if len(named) < 2:
        raise InputError("A comparison needs at least two fits.")
    for fit in named.values():
        supported.require(fit.posterior.options.asked(fit.posterior.design, call="compare"))
    jacobians = log_jacobians({name: fit.posterior for name, fit in named.items()})
    with single_threaded_blas(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Pareto", UserWarning)  # which the table counts
        results = [arviz_adapter.loo(fit.posterior.for_rows) for fit in named.values()]
    rowwise = [each.loo_i if hasattr(each, "loo_i") else each.elpd_i for each in results]
    scores = np.column_stack([np.ravel(each) for each in rowwise]) + jacobians
    gaps = scores - scores[:, [scores.sum(axis=0).argmax()]]
    table = pd.DataFrame(
        {
            "elpd": scores.sum(axis=0),
            "se": np.sqrt(len(scores) * scores.var(axis=0, ddof=1)),
            "difference": gaps.sum(axis=0),
            "difference_se": np.sqrt(len(gaps) * gaps.var(axis=0, ddof=1)),
            "weight": _stacking_weights(scores),
            "unreliable": [int(np.sum(each.pareto_k > limits.PARETO_K)) for each in results],
        },
        pd.Index(named, name="fit"),
    )
    if doubtful := table.index[table["unreliable"] > 0].tolist():
        problem = (
            f"Some rows sway {listing(doubtful)} too much for their scores to be estimated without "
            "a refit. The column unreliable counts them, and such a score tends to be too high."
        )
        raise_findings([Finding("unreliable_loo", problem, "Look at those rows in loo().")])
    return table.sort_values("elpd", ascending=False, kind="stable")


def compare(fits: Any, *others: Any) -> pd.DataFrame:
    """Rank fits of the same rows by their leave-one-out log score, `elpd`, with the best first.

    Give the fits one by one, in a list, or in a dict by name. `difference` is from the best fit,
    and has its own standard error. `weight` is a fit's share in the mixture that predicts best, and
    `unreliable` counts the rows whose Pareto k is over 0.7. A response may be logged, rooted or
    rescaled in some of the fits. Every score is then of the response in its own units, as the first
    fit has them.
    """
    return comparison(named_fits([fits, *others] if others else fits, "compare"))
