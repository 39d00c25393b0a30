"""A design's smooths, as arrays and JSON. Other fits have neither."""

from typing import Any

import numpy as np

from sph_stan.design.design import Design
from sph_stan.design.smooths import Smooth
from sph_stan.numerics.splines import Spline

_FIELDS = ("smooths", "scale_smooths")


def smooth_arrays(design: Design) -> dict[str, np.ndarray]:
    return {field: np.array([each.values for each in vars(design)[field]]) for field in _FIELDS}


def smooth_description(design: Design) -> dict[str, Any]:
    def described(smooth: Smooth) -> dict[str, Any]:
        own = {name: value for name, value in vars(smooth).items() if name != "values"}
        return own | {"spline": smooth.spline.as_data()}

    return {field: [*map(described, vars(design)[field])] for field in _FIELDS}


def read_smooths(state: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the design's fields for its smooths."""

    def smooth(own: dict[str, Any], values: np.ndarray) -> Smooth:
        spline, columns = Spline.from_data(own["spline"]), tuple(own["columns"])
        return Smooth(own["name"], own["variable"], columns, spline, values, own["sd"])

    return {f: tuple(map(smooth, state.get(f, ()), arrays.get(f, ()))) for f in _FIELDS}
