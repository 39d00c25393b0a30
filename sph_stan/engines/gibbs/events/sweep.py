"""The compiled sweep of one block."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.borrowing import borrowed
from sph_stan.engines.gibbs.compiling.jit import entry_kernel
from sph_stan.engines.gibbs.events.block import Block, Guide, new_root, set_root
from sph_stan.engines.gibbs.events.dynamics import move
from sph_stan.engines.gibbs.events.likelihood import (
    Outcomes,
    Point,
    add_to_sums,
    evaluate,
    new_point,
)
from sph_stan.engines.gibbs.events.scales import LOG_DISPERSION, Scales, update_scale
from sph_stan.engines.gibbs.events.selection import Scene, Slab, select
from sph_stan.engines.gibbs.numerics.linear_algebra import copy_into

LOG_PACE, ADAPTED, ACCEPTED = range(3)  # places in a block's `tuning`
_WANTED_ACCEPTANCE, _LONGEST_LOG_PACE = 0.85, 1.5


class Record(NamedTuple):
    """A row for each sweep."""

    x: np.ndarray
    scales: np.ndarray
    slab: np.ndarray  # its coefficients, and then its factor


@entry_kernel
def run_sweeps(
    rng: Generator,
    rows: Outcomes,
    block: Block,
    guide: Guide,
    whole: Point,
    scales: Scales,
    slab: Slab | None,  # where this is None, its part is not compiled
    tuning: np.ndarray,
    sums: np.ndarray,
    record: Record,
) -> None:
    """Run and record the block's sweeps. The x of `whole` has all effects and coefficients.

    In the warm-up, `sums` has the rows for `add_to_sums`, and the steps tune themselves.
    """
    rng, rows, block, guide, scales, record = borrowed((rng, rows, block, guide, scales, record))
    size, values, is_warmup = block.places.size, scales.values, sums.size > 0
    here, trial = (
        Point(np.empty(size), whole.eta, whole.score, whole.fit),
        new_point(size, rows.y.size),
    )
    root = new_root(block, guide)
    for j in range(size):
        here.x[j] = whole.x[block.places[j]]
    set_root(block, guide, values, root)
    evaluate(rows, values[LOG_DISPERSION], here)
    for row in range(len(record.x)):
        pace = math.exp(tuning[LOG_PACE])
        chance = move(rng, rows, values[LOG_DISPERSION], block, guide, root, here, trial, pace)
        if is_warmup:
            tuning[ADAPTED] += 1
            change = (chance - _WANTED_ACCEPTANCE) * 2 / math.sqrt(tuning[ADAPTED] + 3)
            tuning[LOG_PACE] = min(tuning[LOG_PACE] + change, _LONGEST_LOG_PACE)
        else:
            tuning[ACCEPTED] += chance
        for place in block.free:
            update_scale(rng, rows, block, guide, root, here, trial, scales, place, is_warmup)
        if slab is not None:
            scene = Scene(rows, values[LOG_DISPERSION], block, guide, root, here, trial)
            select(rng, scene, borrowed(slab))
            copy_into(record.slab[row, : slab.coef.size], slab.coef)
            record.slab[row, slab.coef.size] = slab.factor[0]
        if is_warmup:
            add_to_sums(rows, values[LOG_DISPERSION], here, sums)
        for j in range(size):
            whole.x[block.places[j]] = here.x[j]
        copy_into(record.x[row], whole.x)
        copy_into(record.scales[row], values)
