"""The autoregressive errors of rows that come after the sample."""

import numpy as np
from scipy import special

from sph_stan.design.compact import Matrix
from sph_stan.design.design import Rows
from sph_stan.inference.new_errors import NewErrors
from sph_stan.inference.sandwiches import forecast_root
from sph_stan.numerics.stationary import filter_table
from sph_stan.posterior.autoregressive import Autoregressive
from sph_stan.posterior.record import Posterior
from sph_stan.support import arguments
from sph_stan.support.memory import require_memory


def forecast_places(posterior: Posterior, rows: Rows, forecast: bool | None) -> np.ndarray | None:
    """Return (row, 2): the series and time of each row that is to be forecast, and else -1.

    Return None if no row is.
    """
    forecast = None if forecast is None else arguments.flag("forecast", forecast)
    return posterior.dependence.places_ahead(rows, forecast)


def later_errors(
    posterior: Posterior, places: np.ndarray, rows: Rows, errors: NewErrors, *, noisy: bool
) -> np.ndarray:
    """Return (rows, draws) of the errors at `places`, to add to the line's draws as sampled.

    They are the expected errors, or with `noisy` have new innovations in them. Any widening is in
    them too. It spreads each forecast about its own mean, since a rescaling of the coefficients
    would part them from the phi that they go with.
    """
    require_memory(4.0 * len(places) * posterior.size, "This forecast", "Forecast fewer rows.")
    dependence = posterior.dependence
    assert isinstance(dependence, Autoregressive)
    root_weight, table = errors.root_weights(rows, slice(None)), dependence.filters
    unknown = np.isnan(root_weight[:, 0])
    root_weight[unknown] = 1.0
    spiked = noisy and not posterior.error_model.follows_series

    def carried(noisy: bool) -> np.ndarray:
        values, unplaced = dependence.carry_forward(
            places,
            table,
            posterior.residuals.draws,
            lambda row: (errors.innovations() if noisy else errors.drift) / root_weight[row],
            errors.spikes if noisy and spiked else lambda: 0.0,
        )
        if noisy and unplaced.any():
            values[unplaced] = errors.innovations() / table[0, 0] / root_weight[unplaced]
            values[unplaced] += errors.spikes() if spiked else 0.0
        return values

    values = carried(noisy)
    # The widening that an earlier release saved is not to be trusted under autoregression.
    if posterior.rescaling and posterior.error_model.follows_series:
        centre = posterior.line.draws(rows, slice(None)) + (carried(False) if noisy else values)
        centre -= centre.mean(axis=1, keepdims=True)
        values = values + (_widening(posterior, places, rows)[:, None] - 1) * centre
    values[unknown & noisy] = np.nan
    return values


def _widening(posterior: Posterior, places: np.ndarray, rows: Rows) -> np.ndarray:
    """Return, by row, how much the fit's method widens its forecast at the mean of phi."""
    rescaling, dependence = posterior.rescaling, posterior.dependence
    assert rescaling and isinstance(dependence, Autoregressive)
    root, first = forecast_root(posterior), int(posterior.design.intercept)
    table = filter_table(dependence.mean_partial, dependence.kind.links.longest)[..., None]

    def spread(coef: np.ndarray) -> np.ndarray:
        def line(x: Matrix) -> np.ndarray:
            return x @ coef[first:] + coef[:first].sum(axis=0)

        past = dependence.carry_forward(places, table, lambda seen: line(posterior.design.x[seen]))
        return np.asarray(np.linalg.norm(line(rows.x) - past[0], axis=1))

    before, after = spread(root), spread(root + rescaling.gain @ root[rescaling.places])
    tails = special.stdtrit(min(rescaling.freedom, 1e15), 0.975) / special.ndtri(0.975)
    return np.asarray(tails * np.divide(after, before, out=np.ones_like(after), where=before > 0))
