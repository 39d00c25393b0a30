"""Draws of the mean and of the response, jointly over some rows.

`predict` gives one interval a row, so its rows can share their errors. Here each has its own.
"""

from collections.abc import Iterator

import numpy as np

from sph_stan.design.design import Rows
from sph_stan.inference.new_errors import NewErrors
from sph_stan.inference.panel_forecasts import new_runs
from sph_stan.inference.predict import MEMORY_STEPS, carry_forward, phi_draws, require_scales
from sph_stan.numerics.autoregression import partial_autocorrelations
from sph_stan.posterior.record import Posterior
from sph_stan.support import arguments
from sph_stan.support.memory import blocks, require_memory


def simulate(
    posterior: Posterior,
    rows: Rows | None,
    kind: str,
    draws: np.ndarray,
    times: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """(rows, draws), for new `rows` or else those of the fit. `times` are those of a forecast.

    Autoregressive errors that are not forecast are a new stretch of the series: with the sample's
    gaps for its own rows, and with none for new rows.
    """
    noisy = arguments.choice("kind", kind, ["mean", "response", "inlier"]) != "mean"
    places = posterior.timeline.times if rows is None else np.arange(len(rows.x))
    rows = posterior.design.rows if rows is None else rows
    what = f"An array of {draws.size:,} draws by {places.size:,} rows, with its copies,"
    require_memory(4.0 * places.size * draws.size, what, "Ask for fewer draws or rows.")
    errors = NewErrors(posterior, wild=kind == "response")
    errors.rng, posterior = rng, posterior.reported
    if noisy:
        require_scales(posterior, rows)
    values = posterior.linear(rows, slice(None), draws, wild_levels=kind == "response")
    if times is not None and times.size:
        root_weight = errors.root_weights(rows, slice(None))
        unknown = np.isnan(root_weight[:, 0])
        root_weight[unknown] = 1.0
        values += carry_forward(posterior, times, root_weight, errors if noisy else None)[:, draws]
        values[unknown & noisy] = np.nan
    elif noisy and posterior.links:
        values += new_runs(errors, rows, draws)
    elif noisy and posterior.options.ar and places.size:
        root_weight = errors.root_weights(rows, slice(None), draws)
        for row, error in enumerate(_new_series(errors, places, root_weight, draws)):
            values[row] += error
    elif noisy:
        for block in blocks(places.size, posterior.size):
            noise = errors.innovations(places[block].size)[:, draws]
            values[block] += errors.at(noise, rows, block, draws)
    return values


def _new_series(
    errors: NewErrors, times: np.ndarray, root_weight: np.ndarray, draws: np.ndarray
) -> Iterator[np.ndarray]:
    """The errors at increasing `times`. A row's weight also serves for the gap before it."""
    phi = phi_draws(errors.posterior)[:, draws]
    known = np.nan_to_num(root_weight, nan=1.0)
    # Start at the stationary variance, and let the recursion give it its shape.
    partial = partial_autocorrelations(phi, bound=1 - 1e-9)
    first = errors.innovations()[draws] / known[0] / np.sqrt(np.prod(1 - partial**2, axis=0))
    past = np.tile(first, (len(phi), 1))
    steps = np.minimum(np.diff(times, prepend=times[0] - MEMORY_STEPS), MEMORY_STEPS)
    for row, count in enumerate(steps):
        for innovation in errors.innovations(count)[:, draws] / known[row]:
            past = np.vstack([np.sum(phi * past, axis=0) + innovation, past[:-1]])
        spike = np.broadcast_to(errors.spikes(), errors.posterior.size)[draws]
        yield past[0] + spike / root_weight[row]
