"""R-hat and effective sample sizes for everything that a fit sampled."""

from dataclasses import dataclass

import numpy as np

from sph_stan.numerics.diagnostics import diagnose
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks
from sph_stan.support.runtime import single_threaded_blas

_RARE = 0.01  # a coefficient that is non-zero less often than this has no diagnostics


@dataclass(frozen=True)
class Mixing:
    terms: np.ndarray  # (term, 3): bulk ESS, tail ESS, R-hat
    others: dict[str, np.ndarray]  # the same three for alpha, sigma and so on


def mixing(posterior: Posterior) -> Mixing:
    terms = np.full((posterior.mean.size, 3), np.nan)
    common = np.flatnonzero(posterior.nonzero_share >= _RARE)
    with single_threaded_blas():
        for block in blocks(common.size, posterior.size):
            draws = posterior.coefficients(common[block])
            terms[common[block]] = diagnose(draws.transpose(2, 0, 1))
        free = posterior.free_parameters()
        others = {name: diagnose(draws[None])[0] for name, draws in free.items()}
    return Mixing(terms, others)
