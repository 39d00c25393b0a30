"""With default priors, a change of units changes the answer by those units and nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sph_stan as sph
from studies import simulate
from tests.sampling import LIMIT, mean_and_error

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
SAMPLE = simulate.regression(np.random.default_rng(0), 50, np.array([1.0, 0.3, 0.0]), "t3")
X = np.column_stack([SAMPLE.x[:, :2], SAMPLE.x[:, 2] > 0.8])


def four(strategy):
    return st.lists(strategy, min_size=4, max_size=4).map(np.array)


factors = four(st.builds(lambda s, e: s * 10**e, st.sampled_from([-1, 1]), st.floats(-30, 30)))
shifts = four(st.floats(-1e6, 1e6))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "l2"},
        {"loss": "l1", "ar": 1},
        {"scale": "sample", "prior": sph.Ridge(sd="learn")},
        {"prior": "spike_slab"},
        {"engine": "stanli", "draws": 500},
        {"prior": "horseshoe", "engine": "stanli", "warmup": 200, "draws": 250},
        {"intercept": False},
    ],
    ids=str,
)
def test_rescaling_and_shifting(options):
    options = {"draws": 1000, "seed": 1} | options
    intercept = options.get("intercept", True)
    plain = sph.fit_arrays(X, SAMPLE.y, **options)

    @settings(max_examples=5)
    @given(factors, shifts)
    def check(factor, shift):
        shift = shift * intercept
        x, y = (X + shift[:3]) * factor[:3], (SAMPLE.y + shift[3]) * factor[3]
        fit = sph.fit_arrays(x, y, **options)
        restored = fit.draws() / factor[3]
        restored[..., -3:] *= factor[:3]
        if intercept:
            restored[..., 0] += restored[..., 1:] @ shift[:3] - shift[3]
        sigma = fit.draws("sigma") / abs(factor[3])
        assert np.median(sigma) == pytest.approx(
            np.median(plain.draws("sigma")), rel=0.1 if np.ptp(sigma) else 1e-4
        )
        centre = plain.coef.to_numpy()
        for ours, theirs in zip((restored - centre).T, (plain.draws() - centre).T, strict=True):
            for power in (1, 2):
                a, b = mean_and_error(ours.T**power), mean_and_error(theirs.T**power)
                assert abs(a[0] - b[0]) < LIMIT * np.hypot(a[1], b[1])

    check()


def test_rescaling_the_weights_changes_only_sigma():
    weights = np.linspace(0.5, 4, 50)
    small, large = (sph.fit_arrays(X, SAMPLE.y, weights=weights * f, seed=1) for f in (1, 2**40))
    assert large.draws() == pytest.approx(small.draws())
    assert large.draws("sigma") == pytest.approx(small.draws("sigma") * 2**20)
