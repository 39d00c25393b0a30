"""Extra sweeps among the likely columns, for selections with thousands of unlikely ones.

A sweep costs in proportion to the columns, and nearly all of that goes on columns that never enter.
So each is followed by cheap ones on a shortlist, with the other indicators held as they are. The
shortlist is fixed after the warm-up, so these are Gibbs steps and leave the posterior exact.
"""

import numpy as np

from sph_stan.engines.gibbs.chain import Step
from sph_stan.engines.gibbs.selection.bayes_factors import new_submodel
from sph_stan.engines.gibbs.selection.single_columns import Selection
from sph_stan.engines.gibbs.selection.sweep import Selecting, run_sweeps

_SHORTLIST = 100
_COLUMNS_A_SWEEP, _MOST_SWEEPS = 125, 32  # so that the extra sweeps cost about twice the full one


def favourites(inclusion: np.ndarray, forced: np.ndarray) -> np.ndarray:
    """Return the optional columns that the warm-up favoured, from each chain's inclusion."""
    favour = np.where(forced, -1.0, inclusion.sum(axis=0))
    return np.sort(np.argsort(-favour, kind="stable")[:_SHORTLIST])


class Shortlist(Step):
    """The step that runs extra sweeps among the shortlisted columns."""

    name = "shortlist sweep"

    def __init__(self, shortlist: np.ndarray, columns: int) -> None:
        self.shortlist, self.unlisted = shortlist, ~np.isin(np.arange(columns), shortlist)

    def run(self, chain: Selecting) -> None:
        sweep, count = chain.sweep, min(-(-self.unlisted.size // _COLUMNS_A_SWEEP), _MOST_SWEEPS)
        whole, state, prior = sweep.submodel, chain.state, sweep.prior
        members = whole.members[: sweep.size]
        # Those that are always in come first. The unlisted join them, for now.
        held = members[self.unlisted[members]]
        columns = np.concatenate([held, self.shortlist])
        part = state._replace(coef=state.coef[columns], z=state.z[columns])
        most = min(columns.size, whole.members.size)
        submodel = new_submodel(np.flatnonzero(whole.slot[columns] >= 0), columns.size, most)
        sizes = np.empty(count, dtype=np.int64)
        run_sweeps(
            chain.rng,
            chain.errors,
            part,
            Selection(prior.precision[columns], held.size, prior.odds, prior.spike_sd),
            submodel,
            sweep.size,
            0,
            sweep.spikes,
            np.zeros(count, dtype=np.int64),
            np.zeros((1, columns.size)),
            sizes,
            np.empty_like(sizes),
            np.empty(count * most, dtype=np.int32),
            np.empty(count * most),
            np.empty((count, state.scalars.size)),
        )
        state.coef[columns] = part.coef
        sweep.size = int(sizes[-1])
        members = columns[submodel.members[: sweep.size]]
        whole.members[: sweep.size] = members
        whole.slot[columns] = submodel.slot
        self.tally(chain, count)
