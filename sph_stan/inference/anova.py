"""A Wald test of each term of the formula, given the others that do not contain it (type II)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from sph_stan.advice import option
from sph_stan.design.nesting import containing_terms
from sph_stan.errors import InputError
from sph_stan.inference.contrasts import FROM_RESIDUALS, RANK_TOLERANCE, Geometry
from sph_stan.inference.covariance import Covariance
from sph_stan.inference.smooths import FittedSmooth, effective_terms, line_smooths
from sph_stan.model.options import DRAWS_FOR_A_TERM
from sph_stan.posterior.record import Posterior

COLUMNS = ["df", "statistic", "p", "df_error"]
_FEWEST_SPARE_ROWS = 3


def why_untestable(posterior: Posterior) -> str | None:
    """Return a reason if the fit's prior selects terms, or if it has too few inliers for a test."""
    inliers, k = int(posterior.inliers.sum()), round(effective_terms(posterior))
    if posterior.options.prior.sparse:
        return (
            "a sparse prior has already selected the terms from the data. Refit with "
            + option("prior", "ridge")
            + ", or read the inclusion probabilities under "
            + option("prior", {"name": "spike_slab", "by": "term"})
        )
    if inliers < k + _FEWEST_SPARE_ROWS:
        return f"{inliers} sound rows are too few to test {k} coefficients"
    return None


def require_testable(posterior: Posterior) -> None:
    if why := why_untestable(posterior):
        raise InputError("anova is not valid here: " + why + ".")


def _hypotheses(geometry: Geometry) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each term, some coefficients, and the combinations of them that its test sets to 0.

    They are the same under every method and coding.
    """
    design = geometry.posterior.design
    first = int(design.intercept)
    places = {term: np.add(own, first) for term, own in design.columns_by_term().items()}
    aliased = np.abs(geometry.unseen).sum(axis=1) > 1e-6
    curves = {each.name: each.tested for each in line_smooths(geometry.posterior)}
    for term, relatives in containing_terms(design).items():
        own = curves.get(term, places[term])
        if not (relatives or aliased[own].any()):
            yield term, own, np.eye(own.size)
            continue
        used = np.concatenate([own, *map(places.__getitem__, relatives)])
        unit = geometry.unit_columns
        rest = linalg.orth(np.delete(unit, used, axis=1), RANK_TOLERANCE)
        new = unit[:, own] - rest @ (rest.T @ unit[:, own])
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        yield term, used, directions[:, sizes > RANK_TOLERANCE].T @ geometry.r[:, used]


def wald(estimate: np.ndarray, covariance: np.ndarray) -> float:
    """Return the Wald statistic, or NaN if the covariance is singular."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    if values[0] < 1e-14 * values[-1] or values[-1] <= 0:
        return np.nan
    return float(np.sum((vectors.T @ (estimate / sd)) ** 2 / values))


def anova(
    geometry: Geometry,
    found: Covariance,
    method: str,
    effective_draws: float,
    only: list[str] | None = None,
) -> pd.DataFrame:
    """Return an F test of each term, or of `only` some, with NaN for one that cannot be tested."""
    tests = [(*each, 0.0) for each in _hypotheses(geometry) if only is None or each[0] in only]
    return _wald_tests(geometry, found, method, effective_draws, tests)


def scale_test(posterior: Posterior, fitted: FittedSmooth) -> list[float]:
    """Return the `COLUMNS` of a test that a smooth of the scale is flat, from its posterior."""
    assert posterior.draws.spread is not None
    draws, df = (
        posterior.draws.spread[..., fitted.tested].reshape(posterior.size, -1),
        fitted.tested.size,
    )
    statistic = wald(draws.mean(axis=0), np.atleast_2d(np.cov(draws, rowvar=False)))
    return [df, statistic / df, special.chdtrc(df, statistic), np.inf]


def joint_test(
    geometry: Geometry, found: Covariance, method: str, effective_draws: float, vectors: np.ndarray
) -> pd.DataFrame:
    """Return one F test that these combinations, each with its constant last, are all 0."""
    weights, constants = vectors[:, :-1], vectors[:, -1]
    units = weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-300)
    if np.linalg.matrix_rank(units) < len(weights):
        raise InputError("One of the hypotheses follows from the others. Leave it out.")
    used = np.flatnonzero(weights.any(axis=0))
    tests = [("joint", used, weights[:, used], constants)]
    return _wald_tests(geometry, found, method, effective_draws, tests)


def _wald_tests(
    geometry: Geometry, found: Covariance, method: str, effective_draws: float, tests: list[Any]
) -> pd.DataFrame:
    """Run the tests. Each is a name, some coefficients, combinations of them and constants."""
    posterior, table = geometry.posterior, {}
    for term, used, some, constants in tests:
        df = len(some)
        if not 0 < DRAWS_FOR_A_TERM * df <= posterior.size:
            table[term] = [df, np.nan, np.nan, np.nan]
            continue
        statistic = wald(some @ posterior.mean[used] + constants, found.of(some, used)) / df
        # The inverse of a covariance of draws is too large, the more so for a term of many columns.
        statistic /= 1 + (df - 1) / effective_draws
        if method in FROM_RESIDUALS:  # Hotelling's law
            freedom = min(geometry.sandwich_freedom(used, some), 1e15)
            df_error = freedom - df + 1
            statistic *= df_error / freedom if df_error > 0 else np.nan
        else:
            df_error = min(geometry.model_freedom(used, some), 1e15)
            sampled = posterior.error_model.samples_sigma or posterior.levels
            if method == "posterior" and sampled and df_error > 2:
                statistic *= df_error / (df_error - 2)  # from a t law's variance to its scale
        p = special.fdtrc(df, df_error, statistic)
        table[term] = [df, statistic, p, df_error if df_error > 0 else np.nan]
    frame = pd.DataFrame(list(table.values()), list(table), COLUMNS, dtype=float)
    return frame.astype({"df": int})
