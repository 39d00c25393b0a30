"""The posterior mode, against a general optimiser on the reference density."""

import numpy as np
import pytest
from scipy import optimize

import sph_stan as sph
from tests.truth import Regression, normal

TERMS = ["Intercept", "a", "b"]


@pytest.mark.parametrize(
    "shared",
    [
        {},
        {"alpha": 0.3},
        {"loss": "pseudo_huber"},
        {"loss": "l2", "sample_sigma": True},
        {"sample_sigma": True, "alpha_prior": (2.0, 2.0)},
        {"weights": "w", "offset": "c"},
        {"ar": 1},
    ],
    ids=str,
)
def test_mode_matches_an_optimiser(shared, table):
    table = table.head(40).assign(w=np.linspace(0.5, 3, 40))
    options = dict(shared, scale=1.2, prior=sph.Ridge(mean=0.5, sd=0.4))
    sigma = 1.2
    if options.pop("sample_sigma", False):
        options["scale"], sigma = "sample", sph.mode("y ~ a + b", table, contamination=0).sigma
    density = Regression(table, TERMS, sigma=sigma, **shared)
    density.log_prior = lambda at: normal(at["a"], 0.5, 0.4) + normal(at["b"], 0.5, 0.4)
    best = optimize.minimize(
        lambda values: -density(dict(zip(density.names, values, strict=True))),
        np.zeros(len(density.names)),
    )
    mode = sph.mode("y ~ a + b", table, **options)
    found = {**mode.coef, "log alpha": np.log(mode.alpha), "log sigma": np.log(mode.sigma)}
    found["asin ar1"] = np.arcsin(sum(mode.ar))
    assert [found[name] for name in density.names] == pytest.approx(best.x, abs=1e-4)


def test_the_l1_mode_is_the_median_regression(table):
    z, n = table.assign(Intercept=1.0)[TERMS].to_numpy(), len(table)
    best = optimize.linprog(
        np.r_[np.zeros(3), np.ones(2 * n)],
        A_eq=np.hstack([z, np.eye(n), -np.eye(n)]),
        b_eq=table["y"],
        bounds=[(None, None)] * 3 + [(0, None)] * (2 * n),
    )
    assert sph.mode("y ~ a + b", table, loss="l1").coef.to_numpy() == pytest.approx(best.x[:3])


def test_a_sparse_prior_has_no_mode(table):
    with pytest.raises(sph.InputError, match="many modes"):
        sph.mode("y ~ a + b", table, prior="spike_slab")
