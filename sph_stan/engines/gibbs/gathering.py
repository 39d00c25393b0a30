"""Gather the draws that every prior's chains have."""

from collections.abc import Sequence

import numpy as np

from sph_stan.engines.gibbs.chain import Chain
from sph_stan.engines.gibbs.state import SHAPE, SHARE, SIGMA
from sph_stan.model.spec import SHARE_NAMES, Draws, Model
from sph_stan.numerics import autoregression
from sph_stan.numerics.factored import Coefficients


def _steps(chains: Sequence[Chain]) -> dict[str, tuple[int, float]]:
    """Return each step's number of updates over all chains, and the share that it accepted."""
    totals: dict[str, np.ndarray] = {}
    for step in (step for chain in chains for step in (chain.sweep, *chain.steps) if step.updates):
        totals[step.name] = totals.get(step.name, 0) + np.array([step.updates, step.accepted])
    return {name: (int(count), float(kept / count)) for name, (count, kept) in totals.items()}


def gathered(model: Model, chains: Sequence[Chain], coef: Coefficients, kept: slice) -> Draws:
    """Return `coef` as draws, with the errors' parameters from the `kept` sweeps of each chain."""
    first, noise = chains[0], model.noise
    scalars = np.stack([chain.scalars[kept] for chain in chains])
    learned = noise.outlier.learned if noise.outlier else []
    hyper = {SHARE_NAMES[kind]: scalars[..., SHARE + kind] for kind in learned}
    if smoothness := model.prior.smoothness:
        hyper |= zip(smoothness.names, np.moveaxis(scalars[..., first.log_sds], -1, 0), strict=True)
    return Draws(
        coef,
        {name: scalars[..., SHAPE + place] for place, name in enumerate(noise.parameters)},
        scalars[..., SIGMA],
        autoregression.coefficients(scalars[..., first.partial].T).T,
        hyper,
        spread=scalars[..., first.gamma] if noise.spread else None,
        steps=_steps(chains),
    )
