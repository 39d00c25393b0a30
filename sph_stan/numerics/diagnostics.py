"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), for many terms at once.

Every fit is checked, and importing ArviZ takes longer than a typical fit, so they are computed
here. The tests hold them to ArviZ's values. Arrays are (term, chain, draw).
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

FEWEST_DRAWS = 8
_FEW_LAGS = 21


def split(draws: np.ndarray) -> np.ndarray:
    """Split each chain into two halves, which then count as chains."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


@lru_cache(maxsize=4)
def _normal_scores(size: int) -> np.ndarray:
    """Return normal scores, indexed by twice the zero-based rank since tied ranks are averaged."""
    return special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))


def _scores_of_sorted(ordered: np.ndarray) -> np.ndarray:
    table = _normal_scores(ordered.size)
    rises = ordered[1:] != ordered[:-1]
    if rises.all():
        return table[::2]
    edges = np.concatenate([[0], np.flatnonzero(rises) + 1, [ordered.size]])
    return np.repeat(table[edges[:-1] + edges[1:] - 1], edges[1:] - edges[:-1])


def _ranked(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return normal scores of the draws and their distances from the median, and tail quantiles.

    One sort serves all three: the distances are then two ordered runs, which only need merging.
    """
    flat = draws.reshape(len(draws), -1)
    bulk, folded, tails = np.empty_like(flat), np.empty_like(flat), np.empty((2, len(flat)))
    share, place = np.modf(np.array([0.05, 0.5, 0.95]) * (flat.shape[1] - 1))
    place = place.astype(int)
    for term, values in enumerate(flat):
        order = values.argsort()
        ordered = values[order]
        below, above = ordered[place], ordered[place + 1]
        tails[0, term], median, tails[1, term] = above - (above - below) * (1 - share)
        bulk[term][order] = _scores_of_sorted(ordered)
        distance = np.abs(ordered - median)
        # A falling run with ties would not be seen as one, so it is turned round first.
        order[: place[1] + 1] = order[place[1] :: -1]
        distance[: place[1] + 1] = distance[place[1] :: -1]
        merged = distance.argsort(kind="stable")
        folded[term][order[merged]] = _scores_of_sorted(distance[merged])
    return bulk.reshape(draws.shape), folded.reshape(draws.shape), tails[..., None, None]


def _r_hat(draws: np.ndarray) -> np.ndarray:
    n = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((n - 1) / n + draws.mean(axis=2).var(axis=1, ddof=1) / within)


def _first_autocovariances(centred: np.ndarray) -> np.ndarray:
    """Return the first autocovariances (term, _FEW_LAGS), as sums of products."""
    terms, chains, n = centred.shape
    # Zeros between the chains keep one from being multiplied by the next.
    padded = np.zeros((terms, chains, n + _FEW_LAGS))
    padded[..., :n] = centred
    sums = [np.correlate(row, row[: 1 - _FEW_LAGS]) for row in padded.reshape(terms, -1)]
    return np.array(sums) / (chains * n)


def _all_autocovariances(centred: np.ndarray) -> np.ndarray:
    """Return the autocovariances at every lag, by the fast Fourier transform."""
    n = centred.shape[2]
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(centred, length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    return fft.irfft(power, length)[:, :n] / n


def _autocorrelation_time(
    autocovariance: np.ndarray, means: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each term's autocorrelation time, and whether it needs more lags than these.

    The time is estimated by Geyer's initial monotone sequence.
    """
    terms, lags = autocovariance.shape
    within = autocovariance[:, :1] * n / (n - 1)
    total = autocovariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (within - autocovariance) / np.where(total > 0, total, np.nan)
    rho[:, 0] = 1.0
    count = max((lags - 1) // 2, 2)
    pairs = rho[:, : 2 * count].reshape(terms, count, 2).sum(axis=2)
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    cut_short = kept[:, -1].copy()
    kept[:, -1] = False
    last_even = rho[np.arange(terms), 2 * kept.sum(axis=1)]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1
    return time + np.maximum(last_even, 0), cut_short


def effective_size(draws: np.ndarray) -> np.ndarray:
    """Return the effective sample size of the mean of split chains, or NaN for a constant."""
    terms, chains, n = draws.shape
    means = draws.mean(axis=2)
    centred = draws - means[..., None]
    time, slow = np.empty(terms), np.ones(terms, dtype=bool)
    # Most chains forget within a few lags, which cost less than the transform that gives all.
    if n > _FEW_LAGS:
        time, slow = _autocorrelation_time(_first_autocovariances(centred), means, n)
    if slow.any():
        time[slow] = _autocorrelation_time(_all_autocovariances(centred[slow]), means[slow], n)[0]
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))


def diagnose(draws: np.ndarray) -> np.ndarray:
    """Return bulk ESS, tail ESS and R-hat as (term, 3), with NaN for constant or too few draws."""
    result = np.full((len(draws), 3), np.nan)
    if draws.shape[2] < FEWEST_DRAWS:
        return result
    # A few terms at a time stay in the processor's cache.
    step = max(50_000 // (draws.shape[1] * draws.shape[2]), 1)
    for first in range(0, len(draws), step):
        halves = split(np.ascontiguousarray(draws[first : first + step]))
        bulk, folded, edges = _ranked(halves)
        tails = [effective_size((halves <= edge).astype(float)) for edge in edges]
        columns = effective_size(bulk), np.fmin(*tails), np.fmax(_r_hat(bulk), _r_hat(folded))
        result[first : first + step] = np.column_stack(columns)
        result[first : first + step][np.ptp(halves, axis=(1, 2)) == 0] = np.nan
    return result


def batch_error(batches: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo error of a mean from its batch means (chain, batch, term).

    It is the larger of what the batches and the whole chains show, so stuck chains count in full.
    """
    errors = [
        means.std(axis=0, ddof=1) / np.sqrt(len(means))
        for means in (batches.reshape(-1, batches.shape[2]), batches.mean(axis=1))
        if len(means) > 1
    ]
    return np.max(errors, axis=0) if errors else np.full(batches.shape[2], np.inf)
