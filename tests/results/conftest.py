import numpy as np
import pytest

import sph_stan as sph


@pytest.fixture(scope="session")
def wide_fit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 4000))
    y = 3 * x[:, 7] - 2 * x[:, 3000] + rng.standard_t(4, 80)
    return sph.fit_arrays(x, y, prior="spike_slab", chains=2, warmup=100, draws=1000, seed=1)
