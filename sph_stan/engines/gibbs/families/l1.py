"""The L1 loss, which is the SPH loss at alpha = 0."""

from sph_stan.engines.gibbs.families.hyperbolic import Hyperbola
from sph_stan.model.spec import Noise


def for_kernels(noise: Noise) -> Hyperbola:
    return Hyperbola(1.0, noise.excess)
