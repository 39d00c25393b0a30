"""The scales: the sds and correlations of groups, smooths and ridges, and a dispersion.

Each is sampled on the whole line, as a log or an atanh.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.events.block import (
    Block,
    Guide,
    Root,
    add_times,
    colour,
    guide_scores,
    prior_pull,
    set_root,
    transposed_times,
    whiten,
)
from sph_stan.engines.gibbs.events.likelihood import (
    Outcomes,
    Point,
    copy_point,
    evaluate,
    log_constant,
)
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, copy_into
from sph_stan.engines.gibbs.steps.levels.covariance import log_sd_prior
from sph_stan.model.spec import DISPERSION, SMOOTH_LOG_SD

# The first places among the scales: one that is always 0, and the log of the dispersion.
UNIT, LOG_DISPERSION = range(2)
# The kinds of prior. Each but the first two has a parameter.
HALF_T, OF_DISPERSION, CORRELATION, OF_SMOOTH, HALF_NORMAL, HALF_CAUCHY = range(6)

_SHAPE, _RATE = DISPERSION.prior
_LOG_FLOOR = math.log(DISPERSION.floor)
_FARTHEST, _FARTHEST_ATANH = 25.0, 8.0
_MOST_ATTEMPTS = 100
_WINDOW_IN_MOVES, _MEMORY = 7.0, 0.9


class Scales(NamedTuple):
    """A chain's scales, their priors, and the widths of their slices' windows."""

    values: np.ndarray
    kinds: np.ndarray
    parameters: np.ndarray
    windows: np.ndarray


@kernel
def _log_prior(scales: Scales, place: int, value: float) -> float:
    kind, parameter = scales.kinds[place], scales.parameters[place]
    if abs(value) > (_FARTHEST_ATANH if kind == CORRELATION else _FARTHEST):
        return -math.inf
    if kind == HALF_T:
        return log_sd_prior(value)
    if kind == CORRELATION:
        return -2 * parameter * math.log(math.cosh(value))
    if kind == OF_SMOOTH:
        above = value - parameter
        return -(square(above / SMOOTH_LOG_SD) + math.log1p(math.exp(-above))) / 2
    if kind == OF_DISPERSION:
        return 2 * _SHAPE * value - _RATE * math.exp(2 * value) if value > _LOG_FLOOR else -math.inf
    ratio = square(math.exp(value) / parameter)
    return value - (ratio / 2 if kind == HALF_NORMAL else math.log1p(ratio))


@kernel
def update_scale(
    rng: Generator,
    rows: Outcomes,
    block: Block,
    guide: Guide,
    root: Root,
    here: Point,
    trial: Point,
    scales: Scales,
    place: int,
    tuning: bool,
) -> None:
    """Slice-sample one scale, by shrinking a window. `root` is kept up to date.

    The dispersion leaves x where it is. Any other scale carries x along, so that u is held.
    """
    values, size, carries = scales.values, here.x.size, place != LOG_DISPERSION
    of_rows, u, step = np.empty(size), np.empty(size), np.empty(size)
    start = values[place]
    level = here.fit[0] + _log_prior(scales, place, start) - rng.standard_exponential()
    if carries:
        guide_scores(guide, here.eta, trial.score)
        transposed_times(block, trial.score, of_rows)
        level += prior_pull(block, root, here.x, u) - root.logs[1]
        add_multiple(u, 1.0, of_rows)
        whiten(block, root, u)  # which is minus u
    else:
        level += log_constant(rows, start)

    # A window that is sometimes much wider crosses a long, flat tail.
    window = scales.windows[place] * (4.0 if rng.random() < 0.1 else 1.0)
    low = start - window * rng.random()
    high = low + window
    for attempt in range(_MOST_ATTEMPTS + 1):
        values[place] = value = (
            start if attempt == _MOST_ATTEMPTS else low + (high - low) * rng.random()
        )
        height = _log_prior(scales, place, value)
        if height > -math.inf:
            copy_into(trial.x, here.x)
            copy_into(trial.eta, here.eta)
            if carries:
                set_root(block, guide, values, root)
                prior_pull(block, root, here.x, step)
                add_multiple(step, 1.0, of_rows)
                whiten(block, root, step)
                add_multiple(step, -1.0, u)
                colour(block, root, step)
                add_multiple(trial.x, 1.0, step)
                add_times(block, 1.0, step, trial.eta)
                height += prior_pull(block, root, trial.x, step) - root.logs[1]
            else:
                height += log_constant(rows, value)
            height += evaluate(rows, values[LOG_DISPERSION], trial)
        if height >= level:
            break
        low, high = (value, high) if value < start else (low, value)
    copy_point(here, trial)
    if tuning:
        wanted = _WINDOW_IN_MOVES * abs(values[place] - start)
        scales.windows[place] = min(_MEMORY * scales.windows[place] + (1 - _MEMORY) * wanted, 20.0)
