"""The prior of a smooth's bends: normal, with one sd that is sampled or, in a selection, fixed."""

from dataclasses import replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.model.mode import column_information
from sph_stan.model.priors.base import Setting
from sph_stan.model.priors.reduction import Reduction, reduce
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import Model, Smoothness
from sph_stan.numerics.basis import column_rms
from sph_stan.problem.standardise import Problem

_WIDEST_SPIKE = 0.9  # as a share of the slab


def bend_sds(setting: Setting) -> np.ndarray:
    """Return the first fit's sd for each bend."""
    widths = [smooth.bend_places(setting.design.columns).size for smooth in setting.design.smooths]
    return np.repeat(setting.first_fit.smooth_sds, np.array(widths, dtype=int))


def reduce_all_but_bends(
    setting: Setting, mean: np.ndarray, root: np.ndarray
) -> tuple[Problem, Reduction]:
    """Reduce the other columns as usual, and put the bends after them as they are."""
    problem, bends = setting.problem, setting.design.bends
    if not bends.any():
        return reduce(problem, mean, root)
    free = replace(problem, z=problem.z[:, setting.design.free_terms])
    reduced, own = reduce(free, mean[~bends], root[~bends])
    rank, count = own.axes.shape[1], int(bends.sum())
    axes = np.zeros((bends.size, rank + count))
    axes[~bends, :rank] = own.axes
    axes[bends, rank:] = np.eye(count)
    z = np.asfortranarray(np.hstack([reduced.z, problem.x[:, bends]]))
    reduction = Reduction(mean * ~bends, np.where(bends, 1.0, root), axes, problem.intercept)
    return replace(reduced, z=z), reduction


def smoothness_of(setting: Setting, information: np.ndarray) -> Smoothness | None:
    """Return the blocks of bends, given the `information` in each of the reduced columns.

    An sd's prior is centred where the whole curve bends by one standard error. So it owes nothing
    to the units, and is wide enough for a straight line and for a curve without noise.
    """
    design = setting.design
    if not design.smooths:
        return None
    widths = [smooth.bend_places(design.columns).size for smooth in design.smooths]
    edges = information.size - sum(widths) + np.cumsum([0, *widths])
    centre = -np.log(np.maximum(np.add.reduceat(information, edges[:-1]), 1e-12)) / 2
    names = tuple(smooth.log_sd_name for smooth in design.smooths)
    return Smoothness(names, edges, centre, np.log(setting.first_fit.smooth_sds))


def with_whole_smooths(design: Design, by_term: bool) -> Design:
    """Return the design with the terms whose columns a selection takes in or out together."""
    spans = {smooth.name: design.term_columns.get(smooth.name, ()) for smooth in design.smooths}
    return design if by_term else replace(design, term_columns=spans)


def with_penalised_slabs(setting: Setting, slab: np.ndarray) -> np.ndarray:
    """Return the slopes' slab sds, with those of the bends at the first fit's.

    A smooth with no line would then cost nothing to include where it is flat, and so its first
    two bends get at least the slab that a line would.
    """
    design, sds = setting.design, slab.copy()
    sds[design.bends] = bend_sds(setting)
    for smooth in design.smooths:
        if smooth.line not in design.columns:
            first = smooth.bend_places(design.columns)[:2]
            sds[first] = np.maximum(
                sds[first], slab[first] / column_rms(setting.problem.x[:, first])
            )
    return sds


def spikes_of_bends(model: Model[SelectionPrior], places: np.ndarray, share: float) -> np.ndarray:
    """Return a `share` of each bend's standard error, or nearly its slab if that is less.

    A bend that the data hardly see needs no narrow spike, and NUTS would seldom find one.
    """
    information = column_information(model.problem, model.start)[places]
    return np.minimum(share / np.sqrt(information + 1e-300), _WIDEST_SPIKE * model.prior.sd[places])
