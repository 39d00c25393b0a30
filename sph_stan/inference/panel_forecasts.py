"""The errors of a panel's later rows, and new runs of them."""

import numpy as np

from sph_stan.design.design import Rows
from sph_stan.design.levels import match_levels
from sph_stan.errors import InputError
from sph_stan.inference.new_errors import NewErrors
from sph_stan.numerics.short_series import LONGEST_GAP
from sph_stan.posterior.record import Posterior


def places_ahead(posterior: Posterior, rows: Rows, forecast: bool | None) -> np.ndarray | None:
    """(row, 2): its series and time, or -1 unless it is later than its series. None if none is."""
    own, new = posterior.design.panel, rows.panel
    assert own is not None
    if new is None:
        if forecast:
            raise InputError("A forecast needs the column that names each new row's series.")
        return None
    matched = match_levels("series", [(v,) for v in new.labels], [(v,) for v in own.labels])
    codes = np.append(matched, -1)[new.series]
    times, last = own.steps_ahead(codes, new, bool(forecast)), np.zeros(len(own.labels))
    np.maximum.at(last, own.series, own.times)
    later = times > last[np.where(np.isnan(times), 0, codes)]
    places = np.where(later[:, None], np.column_stack([codes, times]), -1).astype(np.int64)
    return places if later.any() else None


def carry_each_forward(
    posterior: Posterior, places: np.ndarray, root_weight: np.ndarray, errors: NewErrors | None
) -> np.ndarray:
    """Draws (rows, draws) of the errors at `places`: expected, or with new `errors`."""
    panel, order, table = posterior.design.panel, posterior.options.ar, posterior.filters
    assert panel is not None
    result = np.zeros((len(places), posterior.size))
    unplaced = places[:, 0] < 0
    for code in np.unique(places[~unplaced, 0]):
        wanted = np.flatnonzero(places[:, 0] == code)
        seen = np.flatnonzero((panel.series == code) & posterior.counted)
        seen = seen[np.argsort(-panel.times[seen])][:order]
        if not seen.size or places[wanted, 1].min() - panel.times[seen[0]] > LONGEST_GAP:
            unplaced[wanted] = True
            continue
        last = panel.times[seen[0]]
        unplaced[wanted[places[wanted, 1] - last > LONGEST_GAP]] = True
        past = posterior.residual_draws(seen[panel.times[seen] == last - np.arange(seen.size)])
        for time in range(last + 1, min(places[wanted, 1].max(), last + LONGEST_GAP) + 1):
            now, own = wanted[places[wanted, 1] == time], table[len(past)]
            error = np.sum(own[1 : len(past) + 1] * past, axis=0)
            if errors:
                error += (
                    errors.innovations() / own[0] / root_weight[now[0] if now.size else wanted[0]]
                )
            result[now] = error + (errors.spikes() if errors else 0.0)
            past = np.vstack([error, past[: order - 1]])
    if errors and unplaced.any():
        result[unplaced] = errors.innovations() / table[0, 0] / root_weight[unplaced]
        result[unplaced] += errors.spikes()
    return result


def new_runs(errors: NewErrors, rows: Rows, draws: np.ndarray) -> np.ndarray:
    """(rows, draws) of errors that owe nothing to those seen. New rows' are independent."""
    posterior, n = errors.posterior, len(rows.x)
    values = errors.innovations(n)[:, draws] / errors.root_weights(rows, slice(None), draws)
    table, panel, links = posterior.filters[..., draws], posterior.design.panel, posterior.links
    assert panel and links
    if rows.x is posterior.design.x:
        for row in np.argsort(panel.times, kind="stable"):
            own = table[links.pattern[row]]
            values[row] = values[row] / own[0] + np.sum(
                own[1:] * values[links.earlier[:, row]], axis=0
            )
    else:
        values /= table[0, 0]
    return values + np.broadcast_to(errors.spikes(n), (n, posterior.size))[:, draws]
