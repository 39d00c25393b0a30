"""The kinds of response: what each row's record says of the value that the line models."""

from sph_stan.design.responses.base import Law, Response
from sph_stan.design.responses.binomial import Binomial
from sph_stan.design.responses.bounds import Bounds
from sph_stan.design.responses.counts import NegativeBinomial, Poisson
from sph_stan.design.responses.discrete import Discrete

# By the value of `family`.
DISCRETE: dict[str, type[Discrete]] = {k.name: k for k in (Binomial, Poisson, NegativeBinomial)}
# By the name under which a kind is saved, and under which each engine knows it.
RESPONSES: dict[str, type[Response]] = {Response.name: Response, Bounds.name: Bounds, **DISCRETE}

__all__ = [
    "DISCRETE",
    "RESPONSES",
    "Binomial",
    "Bounds",
    "Discrete",
    "Law",
    "NegativeBinomial",
    "Poisson",
    "Response",
]
