"""The Hamiltonian step, on the coordinates u that the guide makes standard normal."""

import math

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
    transposed_times,
    whiten,
)
from sph_stan.engines.gibbs.events.likelihood import Outcomes, Point, copy_point, evaluate
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, dot

_MOST_STEPS = 200


@kernel
def _force(block: Block, root: Root, point: Point, u: np.ndarray, force: np.ndarray) -> float:
    """Set `force` to the log posterior's slope in u, less the guide's. Return the log posterior."""
    pull = np.empty(u.size)
    height = point.fit[0] + prior_pull(block, root, point.x, pull)
    transposed_times(block, point.score, force)
    add_multiple(force, 1.0, pull)
    whiten(block, root, force)
    add_multiple(force, 1.0, u)
    return height


@kernel
def move(
    rng: Generator,
    rows: Outcomes,
    log_dispersion: float,
    block: Block,
    guide: Guide,
    root: Root,
    here: Point,
    trial: Point,
    pace: float,
) -> float:
    """Follow the dynamics for about a quarter turn, and return the chance of accepting that.

    A step is about `pace` long. Some paths take much shorter ones, to get off a steep slope.
    """
    size = here.x.size
    u, force, momentum, step = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    guide_scores(guide, here.eta, trial.score)
    transposed_times(block, trial.score, step)
    prior_pull(block, root, here.x, u)
    for j in range(size):
        u[j], momentum[j] = -u[j] - step[j], rng.standard_normal()
    whiten(block, root, u)
    before = _force(block, root, here, u, force) - dot(momentum, momentum) / 2

    turn = math.pi / 2 * (0.85 + 0.3 * rng.random())
    pace *= math.exp(-0.4 * rng.standard_exponential())
    count = int(min(turn / pace + 1, _MOST_STEPS))
    angle, height = min(turn / count, pace), 0.0
    cosine, sine = math.cos(angle), math.sin(angle)
    copy_point(trial, here)
    for _ in range(count):
        for j in range(size):
            kicked = momentum[j] + angle / 2 * force[j]
            step[j] = (cosine - 1) * u[j] + sine * kicked
            momentum[j] = cosine * kicked - sine * u[j]
            u[j] += step[j]
        colour(block, root, step)
        add_multiple(trial.x, 1.0, step)
        add_times(block, 1.0, step, trial.eta)
        evaluate(rows, log_dispersion, trial)
        height = _force(block, root, trial, u, force)
        add_multiple(momentum, angle / 2, force)
    gain = height - dot(momentum, momentum) / 2 - before
    if gain > -rng.standard_exponential():
        copy_point(here, trial)
    return 1.0 if gain > 0 else math.exp(gain) if gain > -700 else 0.0
