"""The priors that users pass, by the value of `prior`. Their numbers are in the user's units."""

from collections.abc import Mapping
from typing import Any

from sph_stan.model.priors.automatic import Automatic
from sph_stan.model.priors.base import Prior
from sph_stan.model.priors.horseshoe import Horseshoe
from sph_stan.model.priors.ridge import Ridge
from sph_stan.model.priors.spike_slab import SpikeSlab

PRIORS: dict[str, type[Prior]] = {kind.name: kind for kind in (Ridge, SpikeSlab, Horseshoe)}
NAMED: dict[str, Prior] = {"auto": Automatic(), "adaptive": SpikeSlab(spike_sd="learn")}
NAMED |= {name: kind() for name, kind in PRIORS.items()}


def prior_to_json(prior: Prior) -> dict[str, Any]:
    return {"name": prior.name, **vars(prior)}


def prior_from_json(state: Mapping[str, Any]) -> Prior:
    return PRIORS[state["name"]](**{key: value for key, value in state.items() if key != "name"})
