"""Our selection and Boom's Student-t spike-and-slab, on the same wide data."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from studies import boom, fits, reporting, simulate, wide
from studies.runner import Cell, Row, Study

# Discarded and kept. The standard length gives Boom more CPU time than we take.
_SWEEPS = {"quick": (1, 2), "standard": (200, 800), "full": (1000, 9000)}


def plan(mode: str) -> list[tuple[Cell, int]]:
    settings = [(3, 2.0, "t4")] if mode == "quick" else [(13, 2.0, "t1"), (5, 0.7, "t4")]
    count = {"quick": 1, "standard": 20, "full": 100}[mode]
    return [
        ({"terms": k, "slope": slope, "errors": errors}, count) for k, slope, errors in settings
    ]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    sample = wide.sparse_sample(cell, rng)

    def ours() -> np.ndarray:
        fit = fits.fit_default(sample, rng, prior="spike_slab", **fits.FIRST_RUN[mode])
        return fit.inclusion.to_numpy()

    def theirs() -> np.ndarray:
        draws = boom.draws(sample.x, sample.y, cell["terms"], fits.seed_from(rng), *_SWEEPS[mode])
        return np.mean(draws[:, 1:] != 0, axis=0)

    methods = {"sph_stan": ours} | ({"Boom": theirs} if boom.is_installed() else {})
    rows = []
    for name, inclusion in methods.items():
        began = time.process_time()
        mcc = simulate.matthews(inclusion() > 0.5, sample.beta != 0)
        rows.append({"method": name, "MCC": mcc, "CPU seconds": time.process_time() - began})
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    cells = results.groupby(["terms", "slope", "errors", "method"], sort=False)
    table = cells["MCC"].agg(**{"mean MCC": reporting.mean_with_error, "median MCC": "median"})
    return {"Selection beside Boom": table.join(cells["CPU seconds"].median())}


STUDY = Study(plan, replicate, report)
