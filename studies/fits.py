"""How the studies fit a model, and score it against the truth."""

import os
from pathlib import Path
from typing import Any

import numpy as np

import sph_stan as sph
from studies.runner import Row
from studies.simulate import Sample

DATA = Path(__file__).parent / "output" / "data"  # where `studies.rdatasets` writes
# The full mode runs as long as the paper did. The standard one spends its time on replicates.
LENGTHS: dict[str, dict[str, Any]] = {
    "quick": {"chains": 2, "warmup": 30, "draws": 80},
    "standard": {"chains": 2, "warmup": 250, "draws": 750},
    "full": {"chains": 2, "warmup": 2500, "draws": 5000},
}
# Our default length, except where the code is only being tried.
DEFAULT_LENGTH: dict[str, dict[str, Any]] = {"quick": LENGTHS["quick"], "standard": {}, "full": {}}
# The same, without the longer reruns of a wide fit that has not converged.
FIRST_RUN: dict[str, dict[str, Any]] = DEFAULT_LENGTH | {"standard": {"draws": 2500}}
LOSSES = {"L1": "l1", "L2": "l2", "SPH": "sph"}
_PAPER_SCALES = {"l1": 2**-0.5, "l2": "sample"}


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def fit_default(sample: Sample, rng: np.random.Generator, **options: Any) -> sph.Fit:
    return sph.fit_arrays(
        sample.x, sample.y, seed=seed_from(rng), cores=1, progress=False, **options
    )


def fit_plain(sample: Sample, rng: np.random.Generator, **options: Any) -> sph.Fit:
    """The paper's model, with our defaults for all else."""
    return fit_default(sample, rng, **options | {"contamination": 0})


def paper_options(loss: str, *, sparse: bool = False) -> dict[str, Any]:
    """The paper knows the true scale, 1, except under L2."""
    prior = sph.SpikeSlab(slab_sd=100) if sparse else sph.Ridge(sd=10)
    return {"loss": loss, "scale": _PAPER_SCALES.get(loss, 1.0), "prior": prior, "contamination": 0}


def posterior_mse(fit: sph.Fit, beta: np.ndarray) -> float:
    """E[(coefficient - truth)^2 | data], averaged over the slopes."""
    return float(np.mean((fit.draws("coef")[..., 1:] - beta) ** 2))


def prediction_mse(fit: sph.Fit, test: Sample) -> float:
    """E[(y - line)^2 | data] at the median test row: a mean would not exist under t1 or t2."""
    draws = fit.draws("coef").reshape(-1, test.beta.size + 1)
    line = draws[:, 0] + test.x @ draws[:, 1:].T
    return float(np.median(np.mean((test.y[:, None] - line) ** 2, axis=1)))


def interval_row(fit: sph.Fit, beta: np.ndarray, method: str | None = None) -> Row:
    lower, upper = fit.intervals(0.9, method).to_numpy()[1:].T
    return {
        "coverage": np.mean((lower <= beta) & (beta <= upper)),
        "length": np.mean(upper - lower),
        "squared_error": np.mean((fit.coef.to_numpy()[1:] - beta) ** 2),
    }


def _shared(variable: str, folder: str, name: str) -> Path:
    usual = [DATA / folder, Path(__file__).parents[2] / "shared" / folder]
    folders = [Path(os.environ[variable])] if variable in os.environ else usual
    for path in (each / name for each in folders):
        if path.exists():
            return path
    command = ", or run python -m studies.rdatasets" * (folder != "data")
    raise sph.InputError(f"{name} is missing. Set {variable} to the folder that has it{command}.")


def real_data(name: str) -> Path:
    return _shared("SPH_STAN_DATA", "data", name)


def published_data(name: str) -> Path:
    return _shared("SPH_STAN_PUBLISHED", "real", name)


def discrete_data(name: str) -> Path:
    return _shared("SPH_STAN_DISCRETE", "discrete", name)
