"""Choose the steps of a model's chains. No other module chooses among them."""

from typing import Any

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.selection.between_levels import LevelFlips, SelectionLevels
from sph_stan.engines.gibbs.selection.shortlist import Shortlist, favourites
from sph_stan.engines.gibbs.selection.single_columns import Selection
from sph_stan.engines.gibbs.selection.sweep import Selecting, SelectionSweep
from sph_stan.engines.gibbs.steps.autoregression import Autoregression, find_trends
from sph_stan.engines.gibbs.steps.censoring import RESPONSES
from sph_stan.engines.gibbs.steps.hamiltonian import Hamiltonian
from sph_stan.engines.gibbs.steps.independence import Approximation, Independence
from sph_stan.engines.gibbs.steps.levels.layout import Levels, NoLevels
from sph_stan.engines.gibbs.steps.ridge_sweep import RidgeSweep, first_coefficients
from sph_stan.engines.gibbs.steps.scale import ScaleFormula
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import Model

Length = tuple[int, int]  # of a chain's warm-up, and of what follows it

# The fewest rows, in all and for each term, from which a step outruns the one before it.
_FOR_HAMILTONIAN, _FOR_INDEPENDENCE = (100, 3), (2000, 50)
_MANY_COLUMNS = 1000
_APART = 0.1  # the chains' inclusion probabilities, at the end of their warm-up
_REFRESHES = 2


def add_error_steps(chain: Chain, model: Model, levels: Levels | None) -> None:
    """Add the steps that change the data which a sweep sees, and so follow each sweep."""
    problem, spread = model.problem, model.noise.spread
    chain.steps += [ScaleFormula(spread, problem.root_weight)] if spread else []
    chain.steps += [RESPONSES[unseen.kind.name](unseen)] if (unseen := model.noise.unseen) else []
    chain.steps += [Autoregression(problem, model.start.partial, levels)] if problem.ar else []
    chain.with_effects = levels.y if levels else chain.with_effects


class _Rehearsal(Step):
    """A step that compiles both marginal steps at once, as one may replace the other mid-run."""

    def run(self, chain: Chain) -> None:
        Hamiltonian.rehearse(chain)
        Independence.rehearse(chain)
        self.retire()


def marginal_step(model: Model[NormalPrior]) -> type[Hamiltonian | Independence] | None:
    """Return the kind of step that needs no augmentation, if one would outrun the sweep."""
    n, k = model.problem.z.shape
    # Under normal errors, sweeps are independent draws already.
    if not model.is_plain or model.prior.learned_scale or not model.noise.family.robust:
        return None
    if model.noise.power is not None:
        return None
    for kind, (rows, a_term) in (
        (Independence, _FOR_INDEPENDENCE),
        (Hamiltonian, _FOR_HAMILTONIAN),
    ):
        if k and n >= max(rows, a_term * k):
            return kind
    # A skewed law's augmentation drags hardest, so there it pays at any size.
    return (
        Hamiltonian
        if 0 < _FOR_HAMILTONIAN[1] * k <= n and not model.noise.family.symmetric
        else None
    )


def ridge_chains(
    rngs: list[Generator], length: Length, shared: NoLevels
) -> list[Chain[RidgeSweep]]:
    """Return a chain for each generator, with the steps that suit a normal prior."""
    model, chains = shared.model, []
    kind = marginal_step(model)
    kind = kind if kind and length[0] >= kind.least_warmup else None
    near = Approximation(model) if kind is Independence else None
    in_kernel = model.problem.ar and not model.problem.groups.factors
    trends = find_trends(model.problem) if in_kernel else None
    for number, rng in enumerate(rngs):
        levels = shared.start(rng)
        sweep = RidgeSweep(model, sum(length), shared.of_chain(number))
        chains.append(chain := Chain(model, rng, first_coefficients(model, rng), sweep, length))
        add_error_steps(chain, model, levels)
        if trends is not None and isinstance(step := chain.steps[-1], Autoregression):
            sweep.take_over(step, trends)
        if near:
            chain.steps += [Independence(near, chain.errors, fallback := Hamiltonian(model.start))]
            chain.steps += [fallback]
        elif kind:
            chain.steps += [Hamiltonian(model.start)]
    if kind:
        chains[0].steps.insert(0, _Rehearsal())
    return chains


def selection_chain(
    model: Model[SelectionPrior],
    rng: Generator,
    coef: np.ndarray,
    length: Length,
    law: Any = None,
    levels: Levels | None = None,
) -> Selecting:
    """Return a spike-and-slab chain that starts at `coef`. Any `law` replaces the model's own."""
    chain = Chain(model, rng, coef.copy(), SelectionSweep(model, coef, length), length, law)
    add_error_steps(chain, model, levels)
    return chain


def selection_chains(rngs: list[Generator], length: Length, shared: NoLevels) -> list[Selecting]:
    """Return a spike-and-slab chain for each generator, with a step for any levels."""
    model, chains = shared.model, []
    flips = LevelFlips(model) if model.problem.groups.factors else None
    for number, rng in enumerate(rngs):
        coef, levels = model.start.for_chain(number), shared.start(rng)
        chains.append(chain := selection_chain(model, rng, coef, length, levels=levels))
        if flips and (grouped := shared.of_chain(number)):
            chain.steps.insert(0, SelectionLevels(flips, *grouped))
    return chains


def go_on(chains: list[Selecting], draws: int, shared: NoLevels) -> None:
    """Prepare the chains for so many more draws.

    All that the chains have drawn becomes their warm-up, as it may precede the best model.
    """
    shared.new_record(len(chains), draws)
    for number, chain in enumerate(chains):
        chain.sweep.forget(chain, draws)
        if (own := shared.of_chain(number)) and isinstance(chain.steps[0], SelectionLevels):
            chain.steps[0].record = own[1]


def selection_aid(model: Model[SelectionPrior], disagreement: float) -> str | None:
    """Name what would help the chains to cross between models, if anything.

    `disagreement` is how far apart their inclusion probabilities were at the end of the warm-up.
    """
    prior = model.prior
    if model.problem.groups.factors or prior.terms is not None or prior.spike_sd is not None:
        return None
    if prior.optional_terms >= _MANY_COLUMNS and disagreement > _APART:
        return "shortlist"
    # A sweep goes mostly on the columns left out, so more draws within the model are cheap.
    wide = prior.optional_terms >= model.problem.rows.size
    return "refreshing" if wide and not model.noise.outlier else None


def add_selection_aid(
    model: Model[SelectionPrior], chains: list[Selecting], inclusion: np.ndarray
) -> None:
    """Give the chains any aid that their `inclusion`, in draws that are not kept, calls for.

    An aid, once given, stays.
    """
    aid = selection_aid(model, np.ptp(inclusion, axis=0).max())
    for chain in chains:
        if aid == "shortlist":
            shortlist = favourites(inclusion, model.prior.forced)
            chain.steps = [step for step in chain.steps if not isinstance(step, Shortlist)]
            chain.steps.append(Shortlist(shortlist, model.prior.sd.size))
        elif aid == "refreshing":
            chain.sweep.refreshes = _REFRESHES
            chain.sweep.prior = Selection(*chain.sweep.prior[:4], restless=True)
