"""Extra sweeps among the likely columns, for selections with thousands of unlikely ones.

A sweep costs in proportion to the columns, and nearly all of that goes on columns that never enter.
So each is followed by cheap ones on a shortlist, with the other indicators held as they are. The
shortlist is fixed after the warm-up, so these are Gibbs steps and leave the posterior exact.
"""

import numpy as np

from sph_stan.engines.gibbs.moves import Selection
from sph_stan.engines.gibbs.selection_chain import SelectionChain, run_sweeps
from sph_stan.engines.gibbs.tableau import new_tableau
from sph_stan.model.priors.spike_slab import SelectionPrior
from sph_stan.model.spec import Model

_SHORTLIST = 100
_COLUMNS_A_SWEEP, _MOST_SWEEPS = 125, 32  # so that the extra sweeps cost about twice the full one
_FEWEST_COLUMNS = 1000
_DISAGREEMENT = 0.1


def shortlist_of(model: Model[SelectionPrior], chains: list[SelectionChain]) -> np.ndarray | None:
    """The columns that the warm-up favoured, if extra sweeps among them are worth their cost."""
    prior = model.prior
    by_column = prior.terms is None and prior.spike_sd is None
    if not (model.noise.wild and by_column) or prior.optional_terms < _FEWEST_COLUMNS:
        return None
    inclusion = np.array([chain.late_warmup_inclusion for chain in chains])
    if np.ptp(inclusion, axis=0).max() <= _DISAGREEMENT:
        return None
    favour = np.where(prior.forced, -1.0, inclusion.sum(axis=0))
    return np.sort(np.argsort(-favour, kind="stable")[:_SHORTLIST])


class Focused:
    """Runs like a chain. Only the sweeps of `chain` itself are recorded."""

    def __init__(self, chain: SelectionChain, shortlist: np.ndarray) -> None:
        self.chain, self.shortlist = chain, shortlist
        self.unlisted = np.ones(chain.state.coef.size, dtype=bool)
        self.unlisted[shortlist] = False

    @property
    def done(self) -> int:
        return self.chain.done

    def advance(self, sweeps: int) -> None:
        for _ in range(sweeps):
            self._sweep_shortlist()
            self.chain.advance(1)

    def _sweep_shortlist(self) -> None:
        chain, count = self.chain, min(-(-self.unlisted.size // _COLUMNS_A_SWEEP), _MOST_SWEEPS)
        whole, state, prior = chain.tableau, chain.state, chain.prior
        members = whole.members[: chain.size]
        # Those that are always in come first. The unlisted join them, for now.
        held = members[self.unlisted[members]]
        columns = np.concatenate([held, self.shortlist])
        part = state._replace(coef=state.coef[columns], z=state.z[columns])
        most = min(columns.size, whole.members.size)
        tableau = new_tableau(np.flatnonzero(whole.slot[columns] >= 0), columns.size, most)
        sizes = np.empty(count, dtype=np.int64)
        run_sweeps(
            chain.rng,
            chain.errors,
            part,
            Selection(prior.precision[columns], held.size, prior.odds, prior.spike_sd),
            tableau,
            chain.size,
            0,
            chain.spikes,
            np.zeros(count, dtype=np.int64),
            np.zeros((1, columns.size)),
            sizes,
            np.empty_like(sizes),
            np.empty(count * most, dtype=np.int32),
            np.empty(count * most),
            np.empty((count, state.scalars.size)),
        )
        state.coef[columns] = part.coef
        chain.size = int(sizes[-1])
        members = columns[tableau.members[: chain.size]]
        whole.members[: chain.size] = members
        whole.slot[columns] = tableau.slot
