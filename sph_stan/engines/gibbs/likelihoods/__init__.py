"""Each error family's part of the sampler, by the family's name. See `interface`."""

from typing import Any

from sph_stan.engines.gibbs.likelihoods.asymmetric_laplace import AsymmetricLaplace
from sph_stan.engines.gibbs.likelihoods.hyperbolic import Hyperbola
from sph_stan.engines.gibbs.likelihoods.normal import Normal

LIKELIHOODS: dict[str, Any] = {
    **dict.fromkeys(["sph", "l1", "pseudo_huber"], Hyperbola),
    "l2": Normal,
    "quantile": AsymmetricLaplace,
}
