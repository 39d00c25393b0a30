"""The autoregressive errors of rows that come after the sample, and new runs of such errors."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sph_stan.advice import refit
from sph_stan.design.compact import Matrix
from sph_stan.design.design import Rows
from sph_stan.design.future import series_codes
from sph_stan.design.timeline import later_times
from sph_stan.errors import InputError
from sph_stan.inference.given_phi import GivenPhi
from sph_stan.inference.new_errors import NewErrors
from sph_stan.inference.orthonormal import orthonormal_design
from sph_stan.numerics.stationary import LONGEST_GAP, filter_table, link_rows
from sph_stan.posterior.record import Posterior
from sph_stan.support import arguments
from sph_stan.support.memory import require_memory

LONGEST_FORECAST = 100_000  # steps


def forecast_places(posterior: Posterior, rows: Rows, forecast: bool | None) -> np.ndarray | None:
    """Return (row, 2): the series and time of each row that is to be forecast, and else -1.

    Return None if no row is.
    """
    if forecast is not None:
        forecast = arguments.flag("forecast", forecast)
    if not posterior.options.ar or forecast is False:
        return None
    if posterior.design.panel:
        return _places_in_panel(posterior, rows, bool(forecast))
    line = posterior.timeline
    times = later_times(posterior.design, line, rows.index)
    if times is None and forecast:
        times = line.end + np.arange(len(rows.x))
    if times is None or (not forecast and times.min() - line.end > LONGEST_GAP):
        return None
    if times.size and times.max() - line.times[-1] > LONGEST_FORECAST:
        raise InputError(
            f"A forecast can reach {LONGEST_FORECAST:,} periods.", refit(forecast=False)
        )
    return np.column_stack([np.zeros_like(times), times])


def _places_in_panel(posterior: Posterior, rows: Rows, follows: bool) -> np.ndarray | None:
    own, new = posterior.design.panel, rows.panel
    assert own is not None
    if new is None:
        if follows:
            raise InputError("A forecast needs the column that names each new row's series.")
        return None
    codes = series_codes(own, new)
    steps = own.steps_ahead(codes, new, follows)
    later = steps > 0
    times = own.times[own.last_rows[codes * later]] + steps
    places = np.where(later[:, None], np.column_stack([codes, times]), -1).astype(np.int64)
    return places if later.any() else None


def later_errors(
    posterior: Posterior, places: np.ndarray, rows: Rows, errors: NewErrors, *, noisy: bool
) -> np.ndarray:
    """Return (rows, draws) of the errors at `places`, to add to the line's draws as sampled.

    They are the expected errors, or with `noisy` have new innovations in them. Any widening is in
    them too. It spreads each forecast about its own mean, since a rescaling of the coefficients
    would part them from the phi that they go with.
    """
    require_memory(4.0 * len(places) * posterior.size, "This forecast", "Forecast fewer rows.")
    root_weight, table = errors.root_weights(rows, slice(None)), posterior.dependence.filters
    unknown = np.isnan(root_weight[:, 0])
    root_weight[unknown] = 1.0
    spiked = noisy and not posterior.error_model.follows_series

    def carried(noisy: bool) -> np.ndarray:
        values, unplaced = _carry_forward(
            posterior,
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
    rescaling, first, links = (
        posterior.rescaling,
        int(posterior.design.intercept),
        posterior.dependence.links,
    )
    assert rescaling and links
    if posterior.levels:
        root = (np.asarray(posterior.draws.coef) - posterior.mean)[posterior.residuals.some_draws].T
    else:
        root = GivenPhi.of(posterior, *orthonormal_design(posterior)).root
    table = filter_table(posterior.dependence.mean_partial, links.longest)[..., None]

    def spread(coef: np.ndarray) -> np.ndarray:
        def line(x: Matrix) -> np.ndarray:
            return x @ coef[first:] + coef[:first].sum(axis=0)

        past = _carry_forward(posterior, places, table, lambda seen: line(posterior.design.x[seen]))
        return np.asarray(np.linalg.norm(line(rows.x) - past[0], axis=1))

    before, after = spread(root), spread(root + rescaling.gain @ root[rescaling.places])
    tails = special.stdtrit(min(rescaling.freedom, 1e15), 0.975) / special.ndtri(0.975)
    return np.asarray(tails * np.divide(after, before, out=np.ones_like(after), where=before > 0))


def _carry_forward(
    posterior: Posterior,
    places: np.ndarray,
    table: np.ndarray,
    values_at: Callable[[np.ndarray], np.ndarray],
    innovation: Callable[[int], np.ndarray | float] = lambda row: 0.0,
    spike: Callable[[], np.ndarray | float] = lambda: 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Run each series on from the `values_at` its last unbroken rows, by the filter's `table`.

    Return the values at `places`, and which of those no series leads to. They get zeros.
    """
    serial = posterior.dependence.serial
    assert serial is not None and serial.gaps is not None
    usable = np.flatnonzero(~serial.gaps)
    usable = usable[np.lexsort((-serial.times[usable], serial.series[usable]))]
    codes, unplaced = serial.series[usable], places[:, 0] < 0
    result = np.zeros((len(places), values_at(usable[:1]).shape[1]))
    for code in np.unique(places[~unplaced, 0]):
        wanted = np.flatnonzero(places[:, 0] == code)
        seen = usable[slice(*codes.searchsorted([code, code + 1]))][: serial.order]
        if not seen.size or places[wanted, 1].min() - serial.times[seen[0]] > LONGEST_GAP:
            unplaced[wanted] = True
            continue
        last = serial.times[seen[0]]
        unplaced[wanted[places[wanted, 1] - last > LONGEST_FORECAST]] = True
        past = values_at(seen[serial.times[seen] == last - np.arange(seen.size)])
        for time in range(last + 1, places[wanted[~unplaced[wanted]], 1].max() + 1):
            now, own = wanted[places[wanted, 1] == time], table[len(past)]
            error = np.sum(own[1 : len(past) + 1] * past, axis=0)
            error += innovation(now[0] if now.size else wanted[0]) / own[0]
            result[now] = error + spike()
            past = np.vstack([error, past[: serial.order - 1]])
    return result, unplaced


def new_runs(errors: NewErrors, rows: Rows, draws: np.ndarray) -> np.ndarray:
    """Return (rows, draws) of errors that owe nothing to those seen.

    The fit's own rows keep their places in time. New rows of one series follow each other, and
    those of a panel are independent.
    """
    posterior, n = errors.posterior, len(rows.x)
    root_weight = errors.root_weights(rows, slice(None), draws)
    values = errors.innovations(n)[:, draws] / np.nan_to_num(root_weight, nan=1.0)
    table, serial = posterior.dependence.filters[..., draws], posterior.dependence.serial
    assert serial
    times, links = serial.times, serial.links
    if rows.x is not posterior.design.x and n:
        times = np.arange(n)
        links = link_rows(times * bool(posterior.design.panel), times, serial.order, times >= 0)
    for row in np.argsort(times[:n], kind="stable"):
        own = table[links.pattern[row]]
        values[row] = values[row] / own[0] + np.sum(own[1:] * values[links.earlier[:, row]], axis=0)
    values[np.isnan(root_weight[:, 0])] = np.nan
    return values + np.broadcast_to(errors.spikes(n), (n, posterior.size))[:, draws]
