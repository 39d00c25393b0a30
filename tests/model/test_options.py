"""Bad options and priors are refused, with the cause named."""

import numpy as np
import pytest

import sph_stan as sph


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chain": 2}, "Unknown option 'chain'. Did you mean 'chains'"),
        ({"loss": "L1"}, "loss must be one of.*Did you mean 'l1'"),
        ({"prior": "spike-slab"}, "Did you mean 'spike_slab'"),
        ({"prior": sph.Ridge}, "prior"),
        ({"engine": None}, "engine must be one of"),
        ({"scale": 0}, "scale must be a finite number above 0"),
        ({"scale": np.nan}, "scale must be"),
        ({"scale": "1"}, "scale, unless it is a number"),
        ({"scale": 1e-20}, "out of all proportion"),
        ({"alpha": -1}, "alpha must be"),
        ({"alpha": 1e40}, "Use loss='l1', or use loss='l2'"),
        ({"alpha": 1, "loss": "l2"}, "'l2' does not work with alpha"),
        ({"alpha_prior": 1}, "alpha_prior must be a pair"),
        ({"alpha_prior": (1, 0)}, r"alpha_prior\[1\]"),
        ({"ar": 1.5}, "ar must be a whole number"),
        ({"ar": 100}, "ar=100 leaves 20 rows"),
        ({"chains": True}, "chains must be a whole number"),
        ({"draws": 0}, "draws must be"),
        ({"draws": 10**12}, "Lower draws"),
        ({"warmup": -1}, "warmup must be"),
        ({"seed": -1}, "seed must be"),
        ({"cores": 0}, "cores must be"),
        ({"progress": "no"}, "progress must be True or False"),
        ({"target_accept": 1}, "target_accept must be"),
        ({"prior": sph.Ridge(sd=[1, 2, 3, 4])}, "Ridge sd has 4 values.*'a', 'b'"),
        ({"prior": sph.Ridge(sd={"A": 1})}, "names 'A'.*Did you mean 'a'"),
        ({"prior": sph.Ridge(mean={"Intercept": 1})}, "includes the intercept"),
        ({"prior": sph.Ridge(precision=np.eye(5))}, "precision has 5 values"),
        ({"prior": sph.SpikeSlab(always="z")}, "always names 'z'"),
        ({"prior": sph.SpikeSlab(1, spike_sd=2), "engine": "stanli"}, "below slab_sd.*'a', 'b'"),
        ({"prior": sph.Horseshoe(2), "engine": "stanli"}, "below the number of slopes, 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options(options, message, table):
    with pytest.raises(sph.InputError, match=message):
        sph.fit("y ~ a + b", table, **options)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (sph.Ridge, {"sd": 0}, "Ridge sd must be"),
        (sph.Ridge, {"sd": "learned"}, "Did you mean 'learn'"),
        (sph.Ridge, {"mean": [0, np.inf]}, "Ridge mean must hold finite"),
        (sph.Ridge, {"sd": 1, "precision": np.eye(2)}, "not both"),
        (sph.Ridge, {"precision": [1, 2]}, "square matrix"),
        (sph.Ridge, {"precision": [[1, 0.5], [0, 1]]}, "symmetric"),
        (sph.Ridge, {"precision": [[1, 2], [2, 1]]}, "positive semi-definite"),
        (sph.SpikeSlab, {"inclusion": 1}, "strictly between 0 and 1"),
        (sph.SpikeSlab, {"inclusion": (1, 2, 3)}, "must be a pair"),
        (sph.SpikeSlab, {"always": [0]}, "names of terms"),
        (sph.SpikeSlab, {"slab_sd": -1}, "slab_sd must be"),
        (sph.Horseshoe, {"expected_nonzero": 0}, "expected_nonzero must be"),
    ],
)
def test_bad_priors(kind, arguments, message):
    with pytest.raises(sph.InputError, match=message):
        kind(**arguments)


@pytest.mark.parametrize("prior", ["spike_slab", "horseshoe"])
def test_a_sparse_prior_needs_a_predictor(prior, table):
    with pytest.raises(sph.InputError, match="at least one predictor"):
        sph.fit("y ~ 1", table, prior=prior)
