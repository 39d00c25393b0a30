"""The kinds of response: what each row's record says of the value that the line models."""

from sph_stan.design.responses.base import Law, Response
from sph_stan.design.responses.bounds import Bounds

# By the name under which a kind is saved, and under which each engine knows it.
RESPONSES: dict[str, type[Response]] = {kind.name: kind for kind in (Response, Bounds)}

__all__ = ["RESPONSES", "Bounds", "Law", "Response"]
