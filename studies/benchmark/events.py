"""python -m studies.benchmark.events NAME FAMILY prints the cost of a fit, and glmer's."""

import json
import sys
import time

import numpy as np

import sph_stan as sph
from studies.benchmark.samplers import in_r
from studies.published_events import models, table_of

_CALLS = 3


def measure(name: str, family: str) -> dict[str, float]:
    formula, data = models()[name][0].formula, table_of(name)
    seconds, fits = [], []
    for seed in range(_CALLS + 1):  # The first loads the kernels.
        began = time.perf_counter()
        fits.append(sph.fit(formula, data, family=family, seed=seed, progress=False))
        seconds.append(time.perf_counter() - began)
    theirs = [each for each, _ in in_r("glmer", formula, data, _CALLS, family=family)]
    found = {"ours, s": float(np.median(seconds[1:])), "glmer, s": float(np.median(theirs))}
    return found | {"converged": float(np.mean([fit.converged for fit in fits]))}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
