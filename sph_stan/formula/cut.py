"""R's cut(), which turns numbers into intervals. New rows keep the breaks that the fit had."""

from itertools import pairwise
from typing import Any

import numpy as np


def _numerals(breaks: np.ndarray, digits: int) -> list[str]:
    """Write the breaks with the fewest digits, from `digits`, that tell them apart."""
    for count in range(digits, 18):
        if len(set(texts := [f"{value + 0.0:.{count}g}" for value in breaks])) == breaks.size:
            break
    return [text.replace("inf", "Inf") for text in texts]


def learn_cut(
    x: np.ndarray,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
) -> dict[str, Any]:
    if np.ndim(breaks) == 0:
        if not 2 <= breaks <= x.size or np.ptp(x) == 0:
            raise ValueError("it needs breaks, or a number of intervals from 2 and a range to cut")
        breaks = np.linspace(x.min(), x.max(), int(breaks) + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * np.ptp(x) / 1000
    breaks = np.sort(np.array(breaks, dtype=float))
    if breaks.size < 2 or not (np.diff(breaks) > 0).all():
        raise ValueError("it needs at least two breaks, which must all differ")
    if labels is None:
        form = "({},{}]" if right else "[{},{})"
        labels = [form.format(*ends) for ends in pairwise(_numerals(breaks, int(dig_lab)))]
        if include_lowest:
            end = 0 if right else -1
            labels[end] = f"[{labels[end][1:-1]}]"
    if not isinstance(labels, list) or len(set(labels)) != breaks.size - 1:
        raise ValueError(f"it needs {breaks.size - 1} different labels, one for each interval")
    # A state holds only finite numbers.
    finite = np.nan_to_num(breaks).tolist()
    flags = {"right": bool(right), "include_lowest": bool(include_lowest)}
    return {"breaks": finite, "labels": [*map(str, labels)], **flags}


def interval_numbers(
    x: np.ndarray, breaks: list[float], labels: list[str], right: bool, include_lowest: bool
) -> np.ndarray:
    """Return the place of each value's interval among the labels, or -1 if it has none."""
    places = np.searchsorted(breaks, x, "left" if right else "right") - 1
    if include_lowest:
        places[x == breaks[0 if right else -1]] = 0 if right else len(labels) - 1
    return np.where(places < len(labels), places, -1).astype(float)
