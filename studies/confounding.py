"""The adaptive prior where it should hold back: a treatment among 200 controls, and pure noise."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits, simulate
from studies.runner import Cell, Row, Study

_ROWS, _CONTROLS, _EFFECT = 100, 200, 0.5
# How the controls' slopes fall off, the share of the treatment that they set, and their effect.
_DESIGNS = {
    "randomised": ("few", 0.0, 1.0),
    "a few confounders": ("few", 0.5, 1.0),
    "a few strong ones": ("few", 0.8, 1.0),
    "a few strong ones of small effect": ("few", 0.8, 0.5),
    "every control a little": ("all", 0.5, 1.0),
    "the same, with five common factors": ("factors", 0.5, 1.0),
}


def plan(mode: str) -> list[tuple[Cell, int]]:
    names = [*_DESIGNS, "pure noise"]
    return [
        ({"data": name}, 1 if mode == "quick" else 100)
        for name in names[:: 1 + 5 * (mode == "quick")]
    ]


def _controls(rng: np.random.Generator, factors: bool) -> np.ndarray:
    if not factors:
        return simulate.autoregressive(rng, (_CONTROLS, _ROWS), 0.5).T
    common = rng.normal(size=(_ROWS, 5)) @ rng.normal(size=(5, _CONTROLS)) / np.sqrt(5)
    return (common + rng.normal(size=common.shape)) / np.sqrt(2)


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    options: dict[str, Any] = {"seed": fits.seed_from(rng), "cores": 1, "progress": False}
    options |= fits.DEFAULT_LENGTH[mode]
    if cell["data"] == "pure noise":
        fit = sph.fit_arrays(_controls(rng, True), rng.standard_t(4, _ROWS), **options)
        return [{"has a set": len(fit.credible_sets()) > 0, "converged": fit.converged}]
    kind, share, effect = _DESIGNS[cell["data"]]
    x = _controls(rng, kind == "factors")
    index = x @ (
        np.arange(1.0, _CONTROLS + 1) ** -2 if kind == "few" else rng.normal(size=_CONTROLS)
    )
    index /= index.std()
    treatment = np.sqrt(share / (1 - share)) * index + rng.normal(size=_ROWS)
    y = _EFFECT * treatment + effect * index + rng.normal(size=_ROWS)
    prior = sph.SpikeSlab(spike_sd="learn", always="x0")
    fit = sph.fit_arrays(np.column_stack([treatment, x]), y, prior=prior, **options)
    lower, upper = fit.intervals(0.9).loc["x0"]
    covers, warned = lower <= _EFFECT <= upper, "Warning: The other columns predict" in repr(fit)
    return [
        {
            "covers": covers,
            "bias": fit.coef["x0"] - _EFFECT,
            "length": upper - lower,
            "warned": warned,
            "missed with no warning": not (covers or warned),
            "converged": fit.converged,
        }
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    measures = [
        "covers",
        "bias",
        "length",
        "warned",
        "missed with no warning",
        "has a set",
        "converged",
    ]
    means = results[measures].astype(float).groupby(results["data"], sort=False).mean()
    return {"90% intervals for an effect of 0.5, and credible sets in noise": means}


STUDY = Study(plan, replicate, report)
