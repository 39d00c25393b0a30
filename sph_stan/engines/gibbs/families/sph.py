"""The SPH loss, whose tail slope is sqrt(1 + alpha^2)."""

from sph_stan.engines.gibbs.families.hyperbolic import Hyperbola
from sph_stan.model.spec import Noise


def for_kernels(noise: Noise) -> Hyperbola:
    return Hyperbola(1.0, noise.excess)
