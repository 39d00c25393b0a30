"""Predictions for new rows, and forecasts of the rows that follow an autoregressive sample."""

import numpy as np

from sph_stan.advice import option, refit
from sph_stan.design.design import Rows
from sph_stan.errors import InputError, listing
from sph_stan.inference.events import Expectations
from sph_stan.inference.later_errors import later_errors
from sph_stan.inference.likelihood import require_room
from sph_stan.inference.new_errors import NewErrors
from sph_stan.inference.original_scale import OriginalScale, bounded_mean
from sph_stan.inference.summary import tail_probabilities
from sph_stan.posterior.record import Posterior
from sph_stan.support import arguments
from sph_stan.support.memory import blocks

_OBSERVED = option("kind", "observed")


def require_scales(posterior: Posterior, rows: Rows) -> None:
    """Refuse new rows whose error scale is unbounded or unknown."""
    if rows.weights is not None and (rows.weights == 0).any():
        labels = listing(rows.index[rows.weights == 0].tolist())
        raise InputError(
            f"Row {labels} has weight 0, so its noise is unbounded.", refit(kind="mean")
        )
    if posterior.design.scale_x is not None and rows.scale_x is None:
        raise InputError(
            option("scale", posterior.options.scale) + " sets the noise of the new rows, which "
            "lack a column of it. Add it, or use " + option("kind", "mean") + "."
        )


def common_limits(posterior: Posterior) -> tuple[float, float] | None:
    """Return the limits within which every row would be recorded, or None if they vary."""
    design = posterior.design
    return design.response_kind.shared_limits(design.y, posterior.options.limits or (None, None))


def observed_limits(posterior: Posterior) -> tuple[float, float]:
    """Return the limits for `kind="observed"`, or refuse if none hold for every row."""
    if posterior.options.limits is None and posterior.design.is_observed:
        raise InputError(_OBSERVED + " is for a censored response.", refit(kind="response"))
    if not (limits := common_limits(posterior)):
        raise InputError(
            _OBSERVED + " needs limits that hold for every row, and these vary by row. Predict "
            "with " + option("kind", "response") + ", and hold the result to each row's own limits."
        )
    return limits


def predict(
    posterior: Posterior, rows: Rows, level: float, kind: str, places: np.ndarray | None
) -> np.ndarray:
    """Return (rows, 4): the mean, the interval, and the posterior variance of the mean.

    `places` are those of `forecast_places`.
    """
    tails, sampled = tail_probabilities(level), posterior
    posterior = posterior.reported if places is None else posterior
    kind = "mean" if kind == "link" else kind  # as the link is the identity
    noisy = arguments.choice("kind", kind, ["mean", "response", "inlier", "observed"]) != "mean"
    limits = observed_limits(posterior) if kind == "observed" else None
    errors = NewErrors(sampled, outlier=kind == "response") if noisy else None
    if noisy:
        require_scales(posterior, rows)
    result = np.empty((len(rows.x), 4))
    result[:, 0] = posterior.line.mean(rows)
    if places is not None and places.size:
        expected = later_errors(sampled, places, rows, errors or NewErrors(sampled), noisy=False)
        realised = later_errors(sampled, places, rows, errors, noisy=True) if errors else expected
    elif errors:  # All rows share it, so that none depends on which others come with it.
        shared = posterior.dependence.lone_error(errors)
    for block in blocks(len(result), max(2 * posterior.size, posterior.mean.size)):
        centre = posterior.line.draws(rows, block, outlying_levels=kind == "response")
        if places is not None:
            centre, noise = centre + expected[block], realised[block] - expected[block]
            # A draw's level and its last errors cancel, which their separate means need not.
            result[block, 0] = np.where(places[block, 0] < 0, result[block, 0], centre.mean(axis=1))
        elif errors:
            noise = errors.at(shared, rows, block)
        values = centre + noise if errors else centre
        if errors and errors.symmetric:  # so each serves with both signs
            values = np.hstack([values, centre - noise])
        if limits:
            values = np.clip(values, *limits)
            result[block, 0] = values.mean(axis=1)
        result[block, 1:3] = np.quantile(values, tails, axis=1).T
        result[block, 3] = centre.var(axis=1)
    result[np.isnan(result[:, 0])] = np.nan
    return result


def on_original_scale(
    posterior: Posterior, rows: Rows, level: float, kind: str, places: np.ndarray | None
) -> np.ndarray:
    """Return what `predict` does, with a log or a root of the response undone."""
    if kind == "observed":
        raise InputError(
            "original_scale does not work with " + _OBSERVED + ".", refit(kind="response")
        )
    scale, tails = OriginalScale(posterior), tail_probabilities(level)
    require_scales(posterior, rows)
    if absent := [name for name in posterior.levels if name not in rows.memberships]:
        raise InputError(
            f"On the original scale the mean depends on the effects of {absent[0]!r}, so "
            "original_scale does not work with "
            + option("groups", False)
            + ". Give the rows a new level instead."
        )
    result = np.empty((len(rows.x), 4))
    for block in blocks(len(result), 4 * max(posterior.size, posterior.mean.size)):
        some = rows[block]
        mean, draws = scale.means(posterior.reported, some)
        if places is not None and (later := places[block, 0] >= 0).any():
            draws[later] = _forecast_means(scale, some[later], places[block][later])
            mean[later] = draws[later].mean(axis=1)
        result[block] = np.column_stack([mean, *np.quantile(draws, tails, 1), draws.var(1)])
    if kind != "mean":
        ends = scale.inverse(predict(posterior, rows, level, kind, places)[:, 1:3])
        result[:, 1:3] = np.sort(ends, axis=1)
    return result


def _forecast_means(scale: OriginalScale, rows: Rows, places: np.ndarray) -> np.ndarray:
    """Return (rows, draws) of the response's mean, which the errors still to come add to."""
    posterior, inverse = scale.posterior, scale.inverse
    errors, line = NewErrors(posterior, outlier=False), posterior.line.draws(rows, slice(None))
    expected, realised = (
        line + later_errors(posterior, places, rows, errors, noisy=noisy) for noisy in (False, True)
    )
    # The errors' mean is known, so none of its Monte Carlo error need stay.
    realised -= np.mean(realised - expected, axis=1, keepdims=True)
    draws, mean = map(inverse.argument, (expected, realised))
    lift = bounded_mean(mean) / np.maximum(draws.mean(axis=1), 1e-300)
    return inverse.response(draws * lift[:, None])


def replicate(posterior: Posterior) -> np.ndarray:
    """Return predictive draws (rows, draws) of the modelled rows, each given its own past."""
    require_room(posterior)
    if kind := posterior.design.discrete:
        draws, rng = np.arange(posterior.size), np.random.default_rng([posterior.options.seed, 2])
        counts = Expectations(posterior).simulate(None, "response", draws, rng)
        return (counts.T / kind.sizes).T
    errors, own, posterior = NewErrors(posterior), posterior.design.rows, posterior.reported
    result = np.empty((posterior.rows.size, posterior.size))
    for block in blocks(len(result), posterior.size):
        rows = posterior.rows[block]
        noise = errors.innovations(rows.size) / posterior.dependence.scaling(rows)
        result[block] = posterior.line.draws(own, rows) + posterior.residuals.carried_over(rows)
        result[block] += errors.at(noise + errors.spikes(rows.size), own, rows)
    return as_recorded(posterior, result, posterior.rows)


def as_recorded(posterior: Posterior, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Censor replicates (rows, draws) of the fit's own rows at such limits as are known."""
    if not posterior.design.response_kind.can_be_replicated:
        return values
    if limits := common_limits(posterior):
        return np.clip(values, *limits)
    return posterior.design.response_kind[rows].as_recorded(values, posterior.design.y[rows])


def to_compare(posterior: Posterior) -> np.ndarray:
    """Return the responses that replicates stand beside: as stated, or else drawn from the fit."""
    design = posterior.design
    return design.y if design.response_kind.can_be_replicated else posterior.residuals.response
