"""python -m studies.benchmark.scale N P PRIOR prints the cost of one large default fit."""

import json
import resource
import sys
import time

import numpy as np

import sph_stan as sph
from studies import simulate


def measure(n: int, p: int, prior: str) -> dict[str, float | str]:
    rng = np.random.default_rng(0)
    sparse = prior == "spike_slab"
    beta = 2.0 * (rng.permutation(p) < 10) if sparse else np.linspace(0.5, 2.5, p)
    sample = simulate.regression(rng, n, beta, "t4")
    # A smaller fit loads the kernels.
    rows, columns = slice(2000), slice(200 if sparse else 10)
    sph.fit_arrays(
        sample.x[rows, columns], sample.y[rows], seed=1, prior=prior, contamination=0, draws=200
    )
    began = time.perf_counter()
    fit = sph.fit_arrays(sample.x, sample.y, prior=prior, contamination=0, seed=1)
    fitted = time.perf_counter()
    fit.outliers()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "fit, s": fitted - began,
        "outliers(), s": time.perf_counter() - fitted,
        "peak GiB": peak / (2**30 if sys.platform == "darwin" else 2**20),
        "largest error": float(np.abs(fit.coef.to_numpy()[1:] - beta).max()),
        "converged": "yes" if fit.converged else "no",
    }


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])))
