"""The unscaled pseudo-Huber loss, whose tail slope is alpha."""

from sph_stan.engines.gibbs.families.hyperbolic import Hyperbola
from sph_stan.model.spec import Noise


def for_kernels(noise: Noise) -> Hyperbola:
    return Hyperbola(0.0, noise.excess)
