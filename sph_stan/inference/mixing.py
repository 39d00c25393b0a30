"""R-hat and effective sample sizes for everything that a fit sampled."""

from dataclasses import dataclass

import numpy as np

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


def mixing(posterior: Posterior, *, few: bool = False) -> Mixing:
    """Compute R-hat and the effective sample sizes.

    With `few`, check only some levels of a wide factor, and only a selection's likely terms.
    """
    design, checked = posterior.design, np.ones(posterior.mean.size, dtype=bool)
    for places, _ in design.x.factors() if few and design.has_wide_factors else ():
        own = checked[int(design.intercept) :][places]
        own[:] = np.arange(own.size) % (own.size // _FEW_LEVELS + 1) == 0
    if few and posterior.inclusion is not None:
        checked &= posterior.inclusion >= 0.5
    terms = np.full((posterior.mean.size, 3), np.nan)
    common = np.flatnonzero(checked & posterior.leading)
    with single_threaded_blas():
        for block in blocks(common.size, posterior.size):
            draws = posterior.line.coefficients(common[block])
            terms[common[block]] = diagnose(draws.transpose(2, 0, 1))
        free = posterior.free_parameters()
        others = {name: diagnose(draws[None])[0] for name, draws in free.items()}
    return Mixing(terms, others, checked)
