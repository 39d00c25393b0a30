"""R-hat and effective sample sizes for everything that a fit sampled."""

from dataclasses import dataclass

import numpy as np

from sph_stan.design.compact import wide_factors
from sph_stan.numerics.diagnostics import diagnose
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks
from sph_stan.support.runtime import single_threaded_blas

_FEW_LEVELS = 12


@dataclass(frozen=True)
class Mixing:
    """The convergence diagnostics of a fit. A term that was not diagnosed has NaN."""

    terms: np.ndarray  # (term, 3): bulk ESS, tail ESS, R-hat
    others: dict[str, np.ndarray]  # the same three for alpha, sigma and so on
    checked: np.ndarray  # (term,) bool


def telling_terms(posterior: Posterior) -> np.ndarray:
    """Mark the terms by which convergence is judged.

    A few stand for a wide factor's levels, or for an adaptive prior's small slopes.
    """
    design, checked = posterior.design, np.ones(posterior.mean.size, dtype=bool)
    for places, _ in wide_factors(design.x):
        own = checked[int(design.intercept) :][places]
        own[:] = np.arange(own.size) % (own.size // _FEW_LEVELS + 1) == 0
    if posterior.options.prior.adaptive and posterior.inclusion is not None:
        checked &= posterior.inclusion >= 0.5
    return checked


def mixing(posterior: Posterior, checked: np.ndarray) -> Mixing:
    """Compute R-hat and the effective sample sizes of the `checked` terms, and of all else."""
    terms = np.full((posterior.mean.size, 3), np.nan)
    common = np.flatnonzero(checked & posterior.leading)
    with single_threaded_blas():
        for block in blocks(common.size, posterior.size):
            draws = posterior.line.coefficients(common[block])
            terms[common[block]] = diagnose(draws.transpose(2, 0, 1))
        free = posterior.free_parameters()
        others = {name: diagnose(draws[None])[0] for name, draws in free.items()}
    return Mixing(terms, others, checked)
