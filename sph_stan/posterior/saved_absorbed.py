"""A design's absorbed factors and its survey, as arrays and JSON. Other fits have neither."""

from typing import Any

import numpy as np

from sph_stan.design.absorbed import Absorbed, Effects
from sph_stan.design.design import Design

_DESCRIBED = ("names", "sizes", "singletons", "omitted", "eventless")


def absorbed_arrays(design: Design) -> dict[str, np.ndarray]:
    arrays = {f"survey_{k}": v for k, v in vars(design.survey).items()} if design.survey else {}
    if absorbed := design.absorbed:
        own = {"codes": absorbed.codes} | vars(absorbed.effects)
        arrays |= {f"absorbed_{name}": values for name, values in own.items()}
    return arrays


def absorbed_description(design: Design) -> dict[str, Any] | None:
    return {name: vars(design.absorbed)[name] for name in _DESCRIBED} if design.absorbed else None


def read_absorbed(state: dict[str, Any] | None, arrays: dict[str, np.ndarray]) -> Absorbed | None:
    if state is None:
        return None
    names, sizes, omitted = (tuple(state[name]) for name in ("names", "sizes", "omitted"))
    codes, eventless = arrays.pop("codes"), state.get("eventless", 0)
    return Absorbed(names, sizes, codes, state["singletons"], omitted, Effects(**arrays), eventless)
