"""Compile the Gibbs kernels into the cache."""

import warnings

import numpy as np

import sph_stan as sph

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    x, y = np.random.default_rng(0).normal(size=(2, 2000))
    sph.fit_arrays(x[:, None], y, draws=50)
    for share in ("auto", "learn"):
        sph.fit_arrays(x[:200, None], y[:200], draws=50, contamination=share)
    sph.fit_arrays(x[:, None], y, draws=50, prior="spike_slab", ar=1)
    sph.fit_arrays(x[:200, None], y[:200], draws=50, ar=1)
    sph.fit_arrays(x.reshape(40, 50), y[:40], draws=50)
    for prior in ("ridge", "spike_slab"):
        sph.fit_arrays(x[:200, None], y[:200] > 0, draws=50, family="binomial", prior=prior)
    sph.fit("y ~ s(x)", {"y": y[:200], "x": x[:200]}, draws=50)
    sph.fit("y ~ (1 | g)", {"y": y[:200], "g": np.arange(200) % 20}, draws=50)
