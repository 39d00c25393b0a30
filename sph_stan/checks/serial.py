"""Whether the residuals of one run of rows are autocorrelated."""

import numpy as np

from sph_stan import limits
from sph_stan.advice import Remedy, refit
from sph_stan.checks.remedies import protection
from sph_stan.checks.residuals import orthonormal_columns
from sph_stan.checks.sorting import is_from_sorted_response, predictor_trend
from sph_stan.design.categories import FEWEST_UNITS
from sph_stan.errors import Finding
from sph_stan.inference.covariance import why_no_sandwich
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior


def _scores(posterior: Posterior) -> np.ndarray:
    psi = posterior.laws.typical.score(posterior.residuals.errors)[posterior.counted]
    return psi - psi.mean()


def _lag_one(psi: np.ndarray, follows: np.ndarray) -> float:
    if not follows.any() or not psi.any():
        return 0.0
    return float(np.mean((psi[1:] * psi[:-1])[follows]) / np.mean(psi**2))


def score_autocorrelation(posterior: Posterior) -> tuple[float, np.ndarray]:
    """Return the scores' lag-1 correlation, and which counted rows the next directly follows."""
    follows = np.diff(posterior.timeline.times[posterior.rows[posterior.counted]]) == 1
    return 0.0 if posterior.perfect_fit else _lag_one(_scores(posterior), follows), follows


def serial_limit(pairs: float) -> float:
    """Return the least autocorrelation that is both beyond chance and enough to matter."""
    return max(limits.AUTOCORRELATION, limits.BEYOND_CHANCE / np.sqrt(pairs))


def _beyond_the_fit(psi: np.ndarray, q: np.ndarray, follows: np.ndarray) -> float:
    """Return the lag-1 correlation less what fitting `q` gives, or 0 if it does not matter.

    Fitting correlates the residuals of independent errors, as within a unit that has a dummy.
    """
    left = 1 - q.shape[1] / len(q)
    if left < 0.2:
        return 0.0
    rho = _lag_one(psi, follows) + np.mean(np.einsum("ij,ij->i", q[1:], q[:-1])[follows]) / left
    return float(rho) if abs(rho) >= serial_limit(left * np.count_nonzero(follows)) else 0.0


def _runs_behind(posterior: Posterior, psi: np.ndarray, rho: float) -> str | None:
    """Name a column whose levels come in runs, if their means give most of the correlation."""
    rows, shares = posterior.rows[posterior.counted], {}
    for name, labels in posterior.design.labels.items():
        codes = labels[rows]
        runs = np.append(0, np.cumsum(np.diff(codes) != 0))
        count, is_label = runs[-1] + 1, codes.min() >= 0 and name != posterior.design.response
        if is_label and FEWEST_UNITS <= count <= rows.size / 2 and np.unique(codes).size == count:
            within = psi - (np.bincount(runs, psi) / np.bincount(runs))[runs]
            shares[name] = 1 - within @ within / (rows.size - count) / np.mean(psi**2)
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] > rho / 2 > 0 else None


def autocorrelation(posterior: Posterior) -> Finding | None:
    """Warn if neighbouring rows have correlated residuals, beyond what a sort would explain."""
    if posterior.method in ("cluster", "hac"):
        return None
    rho, follows = score_autocorrelation(posterior)
    if not rho or abs(rho) < serial_limit(follows.sum()):
        return None
    psi, q = _scores(posterior), orthonormal_columns(posterior, posterior.counted)
    rho, timed = _beyond_the_fit(psi, q, follows), posterior.has_time_order
    rows = posterior.rows[posterior.counted]
    if not rho or (rho > 0 and is_from_sorted_response(posterior, rows, follows)):
        return None
    if not timed and (trend := predictor_trend(posterior.design, rows)).size:
        both = np.hstack([q, trend])
        both = both @ basis.whitening(both)
        if not _beyond_the_fit(psi - both @ (psi @ both), both, follows):
            return None
    ar, can_cluster = posterior.options.ar, not why_no_sandwich(posterior)
    when = "" if timed else "If the rows are in time order"
    remedies: tuple[Remedy, ...] = refit(when, method="hac"), refit(when, ar=ar + 1)
    unprotected = posterior.options.law.robust and not posterior.error_model.screened
    if unprotected and posterior.dependence.persists:
        remedies += (protection(posterior, "As an outlier can pull ar to zero"),)
    where, advice = "in time", ""
    if not timed and (column := _runs_behind(posterior, psi, rho)):
        where = f"within the runs of rows that share a value of {column!r}"
        remedies = (refit("For intervals that allow for it", cluster=column), *remedies)
    elif not timed:
        where = "in the order of the rows"
        advice = (
            "If the rows come in groups, give cluster the column that names them. " * can_cluster
        )
        advice += "If they were only sorted, by a column outside the model, this does no harm."
    return Finding(
        "autocorrelation",
        f"The {posterior.dependence.noun} are autocorrelated {where} ({rho:.2f} at lag "
        f"1), so the intervals are likely too {'narrow' if rho > 0 else 'wide'}.",
        advice,
        remedies=remedies,
    )
