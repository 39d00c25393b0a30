"""Simulation-based calibration: a truth drawn from the prior has a uniform rank among the draws."""

import numpy as np
import pytest
from scipy import stats

import sph_stan as sph
from tests.truth import error_distribution

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
REPLICATES, KEPT, THINNING = 250, 19, 10
N, P, SIGMA, ALPHA_PRIOR = 20, 3, 0.7, (2.0, 2.0)


def ranks(rng, sparse, ar):
    alpha = np.sqrt(rng.gamma(ALPHA_PRIOR[0], 1 / ALPHA_PRIOR[1]))
    beta, phi = rng.normal(size=P), rng.uniform(-1, 1) * ar
    if sparse:
        beta *= rng.random(P) < rng.beta(2, 1)
    x = rng.normal(size=(N, P)) + rng.normal(size=(N, 1))
    errors = SIGMA * error_distribution("sph", alpha).rvs(N, random_state=rng)
    if ar:
        # The first row is conditioned on, so it must say nothing about the parameters.
        x[0] = 0.0
        errors[0] = 1.0
        for t in range(1, N):
            errors[t] += phi * errors[t - 1]
    y = x @ beta + errors
    fit = sph.fit_arrays(
        x,
        y,
        intercept=False,
        prior=sph.SpikeSlab(1.0, inclusion=(2, 1)) if sparse else sph.Ridge(sd=1.0),
        scale=SIGMA,
        alpha_prior=ALPHA_PRIOR,
        ar=ar,
        chains=1,
        warmup=50,
        draws=KEPT * THINNING,
        seed=int(rng.integers(2**31)),
    )

    def quantities(beta, alpha, phi):
        # The parameters alone would pass a sampler that ignored the data; the misfit would not.
        return [*beta, alpha, np.abs(y - x @ beta).sum(), *np.ravel(phi)[:ar]]

    kept = (fit.draws(name)[0, ::THINNING] for name in ("coef", "alpha", "ar"))
    drawn = np.array([quantities(*draw) for draw in zip(*kept, strict=True)])
    true = quantities(beta, alpha, phi)
    # Exact zeros tie, and ties are broken at random.
    return rng.integers((drawn < true).sum(axis=0), (drawn <= true).sum(axis=0) + 1)


@pytest.mark.parametrize(("sparse", "ar"), [(False, 0), (False, 1), (True, 0), (True, 1)])
def test_gibbs_ranks_are_uniform(sparse, ar):
    rng = np.random.default_rng(0)
    found = np.array([ranks(rng, sparse, ar) for _ in range(REPLICATES)])
    centred = np.arange(KEPT + 1) - KEPT / 2
    for column in found.T:
        assert stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue > 1e-4
        # A shifted or too narrow posterior shows sooner in these two moments.
        for score in (centred, centred**2):
            assert abs(score[column].mean() - score.mean()) < 4 * score.std() / np.sqrt(REPLICATES)
