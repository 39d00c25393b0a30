"""Updates of the slab's part b, among some of the columns.

As b_j moves by 1, theta moves by (1 - s) V_j, where s is the share of each component that the spike
can take up. That changes the rows by F (1 - s) V_j, and theta's distance from its prior mean by
s V_j. With the two stacked, it is a selection under a point mass on a design with more rows.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.adaptive.dense_part import DensePart
from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, copy_into
from sph_stan.engines.gibbs.selection.bayes_factors import Submodel, rebuild
from sph_stan.engines.gibbs.selection.single_columns import move
from sph_stan.engines.gibbs.selection.sweep import AnySelection, draw_included
from sph_stan.engines.gibbs.state import SIGMA, TAU, State
from sph_stan.model.priors.adaptive import SLAB_FREEDOM, SLAB_SCALE


class Candidates(NamedTuple):
    """The columns whose indicators a sweep draws. All the others stay as they are."""

    places: np.ndarray  # among the optional columns
    log_ratios: np.ndarray  # of tau to sigma, for each of which there is a design
    designs: np.ndarray  # (ratio, column, row and then component)
    prior: AnySelection
    submodel: Submodel


class Slab(NamedTuple):
    """The state of the slab's part b, with its prior."""

    coef: np.ndarray  # (p,) b
    axes: np.ndarray  # (p, component) V
    sd: np.ndarray  # (p,) before the sampled factor
    factor: np.ndarray  # its one value
    learned: bool
    term_share: np.ndarray  # (p,) one over the number of columns in the column's term
    odds: np.ndarray  # of one more term, by how many are in


@kernel
def _nearest_design(candidates: Candidates, state: State) -> np.ndarray:
    """Return the stacked design whose ratio of tau to sigma is nearest the state's."""
    log_ratio, known = math.log(state.scalars[TAU] / state.scalars[SIGMA]), candidates.log_ratios
    nearest = 0
    for other in range(known.size):
        if abs(known[other] - log_ratio) < abs(known[nearest] - log_ratio):
            nearest = other
    return candidates.designs[nearest]


@kernel
def _take_out(slab: Slab, candidates: Candidates, z: np.ndarray, y: np.ndarray) -> int:
    """Hand the candidates that are in to the submodel, add them to `y`, and return how many."""
    places, prior, submodel, size = candidates.places, candidates.prior, candidates.submodel, 0
    for j in range(places.size):
        prior.precision[j], submodel.slot[j] = 1 / square(slab.factor[0] * slab.sd[places[j]]), -1
        if slab.coef[places[j]] != 0:
            add_multiple(y, slab.coef[places[j]], z[j])
            submodel.members[size], submodel.slot[j], slab.coef[places[j]] = j, size, 0.0
            size += 1
    others = 0.5
    for j in range(slab.coef.size):
        others += slab.term_share[j] if slab.coef[j] != 0 else 0.0
    # Any odds beyond these are 0, as the submodel has no more room.
    copy_into(prior.odds[: submodel.members.size], slab.odds[int(others) :])
    return size


@kernel
def select(
    rng: Generator,
    dense: DensePart,
    slab: Slab,
    candidates: Candidates,
    state: State,
    chances: np.ndarray,
    visits: np.ndarray,
) -> None:
    """Draw the candidates' indicators and coefficients, and tally each one's chance of being in."""
    places, prior, submodel = candidates.places, candidates.prior, candidates.submodel
    z, rows, first = _nearest_design(candidates, state), state.y.size, dense.forced
    residual, weight, own = np.empty(z.shape[1]), np.empty(z.shape[1]), np.zeros(places.size)
    copy_into(residual[:rows], state.residual)
    copy_into(weight[:rows], state.precision)
    copy_into(weight[rows:], dense.precision[first:])
    for j in range(first, state.coef.size):
        residual[rows + j - first], dense.centre[j] = state.coef[j] - dense.centre[j], 0.0
    y = residual.copy()
    size = _take_out(slab, candidates, z, y)

    stacked = State(state.coef, state.scalars, z, y, residual, weight, state.shift)
    rebuild(submodel, size, z, y, weight, prior.precision)
    size = move(prior, rng, submodel, size, stacked, own)
    included = draw_included(rng, submodel, size, stacked, y, prior)
    for a in range(size):
        slab.coef[places[submodel.members[a]]] = included[a]
    for j in range(places.size):
        chances[places[j]] += own[j]
        visits[places[j]] += 1.0

    freedom, squares = SLAB_FREEDOM, SLAB_FREEDOM * square(SLAB_SCALE)
    for j in range(slab.coef.size):
        if slab.coef[j] != 0:
            add_multiple(dense.centre[first:], slab.coef[j], slab.axes[j])
            freedom, squares = freedom + 1, squares + square(slab.coef[j] / slab.sd[j])
    copy_into(state.residual, residual)
    for j in range(first, state.coef.size):
        state.coef[j] = dense.centre[j] + residual[rows + j - first]
    if slab.learned:
        slab.factor[0] = math.sqrt(squares / (2 * rng.standard_gamma(freedom / 2)))
