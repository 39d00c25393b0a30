"""python -m studies.benchmark.smooths ROWS SMOOTHS prints the cost of a posterior, and gam's."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sph_stan as sph

_CALLS = 3


def additive(rows: int, smooths: int) -> pd.DataFrame:
    """A wave, a peak, a line and no effect, with t errors on 4 degrees of freedom."""
    rng = np.random.default_rng(0)
    x = rng.random((rows, 4))
    curves = [np.sin(6 * x[:, 0]), 2 * np.exp(-30 * (x[:, 1] - 0.4) ** 2), x[:, 2], 0 * x[:, 3]]
    y = sum(curves[:smooths]) + rng.standard_t(4, rows) / 2
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def measure(rows: int, smooths: int) -> dict[str, float]:
    formula, data = "y ~ " + " + ".join(f"s(x{j})" for j in range(smooths)), additive(rows, smooths)
    sph.fit(formula, data[:300], seed=1)  # which loads the kernels
    seconds, fits = [], []
    for seed in range(_CALLS):
        began = time.perf_counter()
        fits.append(sph.fit(formula, data, seed=seed, progress=False))
        seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
    sph.fit(formula, data, seed=1, chains=1, warmup=0, draws=1)
    unsampled = time.perf_counter() - began
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "table.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_name("scat.R")), formula, str(path)]
        theirs = np.array(subprocess.check_output([*command, str(_CALLS)]).split(), dtype=float)
    ours, peer = float(np.median(seconds)), float(np.median(theirs))
    converged = float(np.mean([fit.converged for fit in fits]))
    found = {"ours, s": ours, "with one draw, s": unsampled, "gam, s": peer}
    return found | {"ratio": ours / peer, "converged": converged}


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), int(sys.argv[2]))))
