import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 36
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(1, 5, n),
            "z": rng.normal(size=n),
            "g": list("abc") * 12,
            "h": list("uuuvvv") * 6,
            "k": rng.permutation([1, 2, 10] * 12),
        }
    )
