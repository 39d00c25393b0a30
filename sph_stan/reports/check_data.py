"""The numbers behind the pictures that hold a fit against its data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sph_stan.design.design import Rows
from sph_stan.design.profile import Profile
from sph_stan.inference import predict
from sph_stan.inference.new_errors import NewErrors
from sph_stan.inference.outliers import upper_fence
from sph_stan.model.families import Family
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis
from sph_stan.support.memory import blocks

Numbers = dict[str, Any]
RESIDUAL_CUTOFF = 2.5  # Rousseeuw and van Zomeren's
_MOST_LABELS, _MOST_POINTS = 8, 3000
_LEFT_OUT, _MOST_WIDENING = 0.01, 20.0  # a share at each end; ranges of the inliers
_REPLICATES, _MOST_REPLICATED_ROWS, _BINS = 40, 20_000, 256


def _some(rows: np.ndarray, most: int) -> np.ndarray:
    if rows.size <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def outlier_map(fit: Analysis, errors: np.ndarray | None = None) -> Numbers:
    """Return each row's standardised residual and robust distance, and the rows to label."""
    posterior, table = fit.posterior, fit.outliers()
    flagged, distance = table["flagged"].to_numpy(), table["leverage"].to_numpy()
    residual = np.full(len(table), np.nan)
    residual[posterior.rows] = posterior.residuals.errors if errors is None else errors
    excess = np.maximum(np.abs(residual) / RESIDUAL_CUTOFF, distance / fit.leverage.limit)
    notable = np.flatnonzero((flagged | (excess > 1)) & ~np.isnan(residual))
    worst = notable[np.lexsort((-excess[notable], ~flagged[notable]))][:_MOST_LABELS]
    # An sphstan from before the map draws these three.
    earlier: Numbers = {"score": table["probability"].to_numpy(), "fence": 0.5}
    earlier["measure"] = "probability of being an outlier"
    if fit.default_rule == "paper":
        score = table["score"].to_numpy()
        earlier = {"score": score, "fence": upper_fence(score), "measure": "95% quantile of lambda"}
    return earlier | {
        "residual": residual,
        "leverage": distance,
        "flagged": flagged,
        "labels": [str(label) for label in table.index],
        "worst": worst,
        "residual_cutoff": RESIDUAL_CUTOFF,
        "leverage_cutoff": fit.leverage.limit if distance.any() else None,
    }


def _quantiles(law: Family, probabilities: np.ndarray) -> np.ndarray:
    """Return a law's quantiles, by integrating its density inwards along a grid that widens."""
    from scipy import integrate  # which no fit need wait for

    outward = np.sinh(np.linspace(20, 0, 20_001)) / 100
    below, above = (
        integrate.cumulative_trapezoid(np.exp(law.log_density(side * outward)), -outward, initial=0)
        for side in (-1, 1)
    )
    total = below[-1] + above[-1]
    lower = -np.interp(probabilities, below / total, outward)
    upper = np.interp(1 - probabilities, above / total, outward)
    return np.where(probabilities < below[-1] / total, lower, upper)


def quantile_band(
    count: int, quantile: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, Numbers]:
    """Return the ranks to show of so many values, and a law's quantiles and 95% band for them."""
    # Among many rows, only those in the tails can be told apart.
    ranks = np.unique(np.geomspace(1, (count + 1) / 2, _MOST_POINTS // 2).round())
    ranks = np.union1d(ranks, count + 1 - ranks)
    lower, upper = (
        quantile(special.betaincinv(ranks, count + 1 - ranks, p)) for p in (0.025, 0.975)
    )
    band = {"expected": quantile((ranks - 0.5) / count), "lower": lower, "upper": upper}
    return ranks.astype(int), band


def qq(fit: Analysis) -> Numbers:
    """Return the residuals' quantiles against the fitted law's, with a pointwise band.

    Each row counts by its chance of being ordinary. Residuals at the mean are smaller than the
    errors, so this takes the median over some draws.
    """
    posterior, n = fit.posterior, fit.posterior.rows.size
    draws = posterior.spaced_draws(int(np.clip(2_000_000 // n, 3, 200)))
    errors, weights = np.empty((n, draws.size)), np.ones((n, draws.size))
    for block in blocks(n, max(draws.size, posterior.mean.size)):
        errors[block] = posterior.residuals.error_draws(block, draws)
        law = posterior.laws.of_rows(block, draws)
        if isinstance(law, Contaminated):
            weights[block] -= law.probability(errors[block])
    count = max(round(weights.sum(axis=0).mean()), 1)
    ranks, band = quantile_band(count, partial(_quantiles, posterior.laws.typical_family))
    positions, observed = (ranks - 0.5) / count, []
    for values, weight in zip(errors.T, weights.T, strict=True):
        order = np.argsort(values)
        total = np.cumsum(weight[order])
        observed.append(values[order[np.searchsorted(total, positions * total[-1])]])
    return band | {
        "observed": np.median(observed, axis=0),
        "law": posterior.options.law.title,
        "note": f" (without about {n - count:,} outliers of {n:,} rows)" * (count < n)
        + unseen_note(posterior),
    }


def _replicates(posterior: Posterior, rows: np.ndarray) -> np.ndarray:
    """Return (rows, replicates) of simulated responses.

    Errors come one for each draw, so draws of like scale pool theirs.
    """
    count = min(_REPLICATES, posterior.size)
    alike = np.lexsort(
        [v.ravel() for v in (*posterior.draws.parameters.values(), posterior.draws.sigma)]
    )
    pools = alike[: posterior.size // count * count].reshape(count, -1)
    errors, each = NewErrors(posterior), -(-rows.size // pools.shape[1])
    noise = (errors.innovations(each) + errors.spikes(each))[:, pools]
    noise = noise.transpose(0, 2, 1).reshape(-1, count)[: rows.size]
    draws, design = pools[:, pools.shape[1] // 2], posterior.design
    reported = posterior.reported
    line = reported.line.draws(design.rows, rows, draws) + reported.residuals.carried_over(
        rows, draws
    )
    return predict.as_recorded(posterior, line + errors.at(noise, design.rows, rows, draws), rows)


def predictive(fit: Analysis) -> Numbers:
    """Return the densities of the response and of its replicates, smoothed alike.

    An excluded row is left out, as it has no line to be replicated from.
    """
    posterior = fit.posterior
    rows = _some(posterior.rows[~posterior.excluded[posterior.rows]], _MOST_REPLICATED_ROWS)
    y, replicates = predict.to_compare(posterior)[rows], _replicates(posterior, rows)
    inliers = y[inlier_rows(fit, rows)]
    low, first, third, high = np.quantile(inliers, [0.002, 0.25, 0.75, 0.998])
    # Outliers widen the view if they are too many to leave out, and near enough to show.
    near = y[np.abs(y - np.median(inliers)) <= _MOST_WIDENING * np.ptp(inliers)]
    low, high = min(low, np.quantile(near, _LEFT_OUT)), max(high, np.quantile(near, 1 - _LEFT_OUT))
    spread = min(np.std(inliers), (third - first) / 1.34) or np.std(inliers) or posterior.sigma
    width = 0.9 * spread * inliers.size**-0.2
    edges = np.linspace(low - 4 * width, high + 4 * width, _BINS + 1)
    step, pad = edges[1] - edges[0], _BINS // 2
    wider = edges[0] + step * np.arange(-pad, _BINS + pad + 1)

    def density(values: np.ndarray) -> np.ndarray:
        from scipy import ndimage

        heights = np.histogram(values, wider)[0] / values.size / step
        return ndimage.gaussian_filter1d(heights, width / step, mode="constant")[pad:-pad]

    beyond = np.count_nonzero((y < edges[0]) | (y > edges[-1]))
    return {
        "response": posterior.design.response,
        "grid": edges[:-1] + step / 2,
        "observed": density(y),
        "replicated": np.column_stack([density(values) for values in replicates.T]),
        "note": f" ({beyond / y.size:.1%} of the data lie beyond the axis)" * bool(beyond)
        + unseen_note(posterior) * (not posterior.design.response_kind.can_be_replicated),
    }


def unseen_note(posterior: Posterior) -> str:
    """Return the words that a plot adds if it imputes censored rows, or else ""."""
    return " (censored rows are drawn from the fit)" * (not posterior.design.is_observed)


def shown_rows(fit: Analysis) -> np.ndarray:
    """Return the rows that the plot of the line shows, which are a sample if there are many."""
    return _some(np.arange(fit.posterior.design.y.size), _MOST_POINTS)


def inlier_rows(fit: Analysis, rows: np.ndarray) -> np.ndarray:
    """Mark the inliers among `rows`, which set a picture's limits. If none is, mark them all."""
    return ~fit.outside_r2[rows] | fit.outside_r2[rows].all()


def _in_view(values: np.ndarray, inliers: np.ndarray) -> np.ndarray:
    """Clip the values, so that outliers widen the view but do not squeeze the inliers together."""
    margin = np.ptp(inliers) or np.inf
    return np.clip(values, inliers.min() - margin / 2, inliers.max() + margin / 2)


def line(fit: Analysis, rows: np.ndarray, profile: Profile) -> Numbers:
    """Return the line and its band along one predictor, with the rows to draw about it.

    Each row keeps its residual, and is moved to where the other predictors are typical.
    """
    posterior, design = fit.posterior, fit.posterior.design
    offset = 0.0 if design.offset is None else float(np.median(design.offset))
    residuals = (posterior.residuals.mean)[rows]
    y = posterior.line.mean(Rows(profile.x, design.index[rows])) + offset + residuals
    grid = Rows(profile.grid_x, pd.RangeIndex(len(profile.grid_x)))
    band = predict.predict(posterior, grid, 0.95, "mean", None)[:, :3] + offset
    response = posterior.residuals.response[rows]
    if kind := design.discrete:  # whose rows cannot be moved, and are shown as they are
        y = response = design.y[rows]
        band = kind.mean(band)
    x_seen = _in_view(profile.values, profile.grid)
    y_seen = _in_view(y, np.append(y[inlier_rows(fit, rows)], band))
    adjusted = not np.allclose(y, response, rtol=0, atol=1e-6 * posterior.sigma)
    return {
        "predictor": profile.name,
        "response": design.response
        + ", with the other terms held typical" * adjusted
        + unseen_note(posterior),
        "levels": profile.levels,
        "x": x_seen,
        "y": y_seen,
        "beyond": (x_seen != profile.values) | (y_seen != y),
        "flagged": fit.outside_r2[rows],
        "grid": profile.grid,
        "band": band,
        "curves": profile.curves,
        "curve_of": profile.curve_of,
        "note": f" ({rows.size:,} of {design.y.size:,} rows)" if rows.size < design.y.size else "",
    }
