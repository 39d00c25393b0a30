"""A Wald test that fits of several quantiles of one design have the same slopes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sph_stan.errors import InputError
from sph_stan.inference import scores
from sph_stan.inference.anova import COLUMNS, wald
from sph_stan.inference.clusters import cluster_codes
from sph_stan.inference.covariance import why_no_sandwich
from sph_stan.numerics.long_run import long_run_covariance
from sph_stan.posterior.record import Posterior

ALL_SLOPES = "<all slopes>"


def _joint_covariance(fits: Sequence[Posterior], cluster: Any) -> tuple[np.ndarray, int]:
    """Return the covariance of all the fits' coefficients in turn, and its degrees of freedom.

    The posteriors are sampled apart, so only the rows' influences show how the fits move together.
    """
    first, k = fits[0], fits[0].mean.size
    influence = np.hstack([scores.scores(fit) @ scores.bread(fit) for fit in fits])
    n = int(first.counted.sum())
    if cluster is not None:
        variables = cluster_codes(first.design, cluster)
        if len(variables) > 1:
            raise InputError("The test of equal slopes takes one cluster variable, and not two.")
        sums = pd.DataFrame(influence).groupby(variables[0]).sum().to_numpy()
        return sums.T @ sums * len(sums) / (len(sums) - 1), len(sums) - 1
    if first.method == "hac":
        times = first.series.times
        meat = long_run_covariance(influence[np.argsort(times)], np.sort(times))
        return meat * n / (n - k), n - k
    return influence.T @ influence * n / (n - k), n - k


def equal_slopes(fits: Sequence[Posterior], cluster: Any) -> pd.DataFrame:
    """Return a test for each term, and a last one for all of them together."""
    design, k = fits[0].design, fits[0].mean.size
    why = next(filter(None, map(why_no_sandwich, fits)), None)
    if design.groupings:
        why = "the levels' effects differ from one quantile to the next"
    if design.smooths:
        why = "each quantile shrinks a smooth by a different amount"
    if why or len(fits) < 2 or not design.columns:
        why = why or "it takes at least two quantiles and a slope"
        raise InputError(f"The test of equal slopes is not valid here: {why}.")
    covariance, freedom = _joint_covariance(fits, cluster)
    mean, table = np.concatenate([fit.mean for fit in fits]), {}
    terms = design.columns_by_term() | {ALL_SLOPES: list(range(len(design.columns)))}
    for term, own in terms.items():
        chosen = np.eye(k)[np.add(own, int(design.intercept))]
        steps = np.kron(np.diff(np.eye(len(fits)), axis=0), chosen)
        df, df_error = len(steps), freedom - len(steps) + 1  # Hotelling's law
        statistic = wald(steps @ mean, steps @ covariance @ steps.T) if df_error > 0 else np.nan
        statistic *= df_error / freedom / df
        table[term] = [df, statistic, special.fdtrc(df, df_error, statistic), df_error]
    return pd.DataFrame(list(table.values()), list(table), COLUMNS).astype({"df_error": float})
