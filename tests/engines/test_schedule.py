"""Which steps a model gets, as its fit records them."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("rows", "terms", "options", "others"),
    [
        (50, "x", {}, []),
        (300, "x", {}, ["Hamiltonian"]),
        (300, "x", {"contamination": "learn"}, ["Hamiltonian"]),
        (300, "x", {"warmup": 50}, []),
        (3000, "x", {}, ["independence"]),
        (3000, "x", {"loss": "l2"}, []),
        (3000, "x", {"prior": sph.Ridge(sd="learn")}, []),
        (300, "x", {"ar": 1, "scale": "~ x"}, ["scale formula", "autoregression"]),
        (300, "x + (1 | g)", {}, []),
        (300, "x + (1 | g)", {"prior": "spike_slab"}, ["levels"]),
    ],
    ids=str,
)
def test_the_fit_records_its_steps(rows, terms, options, others, tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, rows))
    table = pd.DataFrame({"x": x, "y": x + noise, "g": np.arange(rows) % 10})
    fit = sph.fit(f"y ~ {terms}", table, draws=300, seed=1, **options)
    steps = fit.steps()
    assert list(steps.index) == ["Gibbs sweep", *others]
    assert steps["updates"].reindex(["Gibbs sweep", "Hamiltonian", "independence"]).sum() == 1200
    assert steps["acceptance"].between(0.7, 1).all()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sph.load(tmp_path / "fit.nc").steps(), steps)


def test_stan_has_none(table):
    assert sph.fit("y ~ a", table, engine="stanli", draws=50, seed=1).steps().empty
