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
    axes: np.ndarray  # (column, component) their rows of V
    log_ratios: np.ndarray  # of tau to sigma, for each of which there is a design
    designs: np.ndarray  # (ratio, column, row and then component)
    sd: np.ndarray  # of each one's slab, before the sampled factor


class Slab(NamedTuple):
    coef: np.ndarray  # (p,) b
    factor: np.ndarray  # its one value multiplies the sds
    learned: bool
    # What the columns that are no candidates add to V'b, to the count and to the sum of squares.
    other_centre: np.ndarray
    other_count: int
    other_squares: float


@kernel
def select(
    rng: Generator,
    dense: DensePart,
    slab: Slab,
    candidates: Candidates,
    prior: AnySelection,
    submodel: Submodel,
    state: State,
    inclusion: np.ndarray,
) -> None:
    """Draw the candidates' indicators and coefficients, and add their chances to `inclusion`."""
    places, rows, first, nearest = candidates.places, state.y.size, dense.forced, 0
    log_ratio, known = math.log(state.scalars[TAU] / state.scalars[SIGMA]), candidates.log_ratios
    for other in range(known.size):
        if abs(known[other] - log_ratio) < abs(known[nearest] - log_ratio):
            nearest = other
    z = candidates.designs[nearest]
    residual, weight = np.empty(z.shape[1]), np.empty(z.shape[1])
    copy_into(residual[:rows], state.residual)
    copy_into(weight[:rows], state.precision)
    copy_into(weight[rows:], dense.precision[first:])
    for j in range(first, state.coef.size):
        residual[rows + j - first] = state.coef[j] - dense.centre[j]
    y, size = residual.copy(), 0
    for j in range(places.size):
        prior.precision[j], submodel.slot[j] = 1 / square(slab.factor[0] * candidates.sd[j]), -1
        if slab.coef[places[j]] != 0:
            add_multiple(y, slab.coef[places[j]], z[j])
            submodel.members[size], submodel.slot[j], slab.coef[places[j]] = j, size, 0.0
            size += 1

    stacked = State(state.coef, state.scalars, z, y, residual, weight, state.shift)
    rebuild(submodel, size, z, y, weight, prior.precision)
    size = move(prior, rng, submodel, size, stacked, inclusion)
    included, squares = draw_included(rng, submodel, size, stacked, y, prior), slab.other_squares
    copy_into(dense.centre[first:], slab.other_centre)
    for a in range(size):
        j = submodel.members[a]
        slab.coef[places[j]] = included[a]
        add_multiple(dense.centre[first:], included[a], candidates.axes[j])
        squares += square(included[a] / candidates.sd[j])
    copy_into(state.residual, residual)
    for j in range(first, state.coef.size):
        state.coef[j] = dense.centre[j] + residual[rows + j - first]
    if slab.learned:
        chi_square = 2 * rng.standard_gamma((SLAB_FREEDOM + slab.other_count + size) / 2)
        slab.factor[0] = math.sqrt((SLAB_FREEDOM * square(SLAB_SCALE) + squares) / chi_square)
