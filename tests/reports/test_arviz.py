import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sph_stan as sph
from sph_stan.numerics.diagnostics import diagnose
from sph_stan.reports.arviz_adapter import _arviz
from studies.simulate import autoregressive

arviz = _arviz()


@pytest.mark.parametrize(("rho", "shift"), [(0, 0), (0.9, 0), (-0.4, 0), (0.5, 1)])
def test_diagnostics_match_arviz(rho, shift):
    draws = np.exp(autoregressive(np.random.default_rng(0), (1000, 4), rho).T)
    draws[0] += shift
    ours = diagnose(draws[None])[0]
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert_allclose(ours[:2], [arviz.ess(draws, method="bulk"), tail], rtol=0.02)
    assert_allclose(ours[2], arviz.rhat(draws), rtol=1e-4)


@pytest.mark.parametrize("loss", ["sph", "pseudo_huber", "l1", "l2"])
def test_the_log_likelihood_is_a_normalised_density(table, loss):
    weights = np.linspace(0.5, 3, len(table))
    fit = sph.fit("y ~ a", table, loss=loss, weights=weights, offset="b", seed=1)
    coef, alpha, sigma = (fit.draws(name)[1, 5] for name in ("coef", "alpha", "sigma"))
    centre, scale = coef[0] + coef[1] * table["a"] + table["b"], sigma / np.sqrt(weights)
    if loss in ("l1", "l2"):
        truth = (stats.laplace if loss == "l1" else stats.norm)(centre, scale)
    else:
        c = np.hypot(1, alpha) if loss == "sph" else alpha
        truth = stats.genhyperbolic(1, alpha * c, 0, centre, alpha * scale)
    assert_allclose(fit.to_arviz()["log_likelihood"]["y"][1, 5], truth.logpdf(table["y"]))


def test_arviz_compares_losses():
    rng = np.random.default_rng(0)
    data = {"x": rng.normal(size=300)}
    data["y"] = data["x"] + rng.standard_t(2, 300)
    fits = {loss: sph.fit("y ~ x", data, loss=loss, seed=1) for loss in ("l2", "l1", "sph")}
    assert arviz.compare({loss: fit.loo() for loss, fit in fits.items()}).index[-1] == "l2"


def test_loo_matches_the_exact_value_for_a_known_variance(table):
    fit = sph.fit("y ~ a + b", table, loss="l2", scale=2.0, seed=1)
    z = np.column_stack([np.ones(len(table)), table[["a", "b"]]])
    hat = z @ np.linalg.pinv(z)
    left = 1 - np.diag(hat)
    exact = stats.norm.logpdf((table["y"] - hat @ table["y"]) / left, scale=2 / np.sqrt(left))
    loo = fit.loo()
    pointwise = loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i
    error = fit.to_arviz()["log_likelihood"]["y"].std(("chain", "draw")) / np.sqrt(4000)
    assert (abs(pointwise - exact) < 5 * error).all()


def test_posterior_predictive_draws_come_on_request(table):
    fit = sph.fit("y ~ a", table, loss="l2", scale=2.0, seed=1)
    assert not hasattr(fit.to_arviz(), "posterior_predictive")
    draws = fit.to_arviz(posterior_predictive=True)["posterior_predictive"]["y"].to_numpy()
    coef = fit.draws()
    noise = (draws - coef[..., :1] - coef[..., 1:] * table["a"].to_numpy()) / 2
    assert abs(noise.mean()) < 4 / np.sqrt(noise.size)
    assert abs(noise.std() - 1) < 4 / np.sqrt(2 * noise.size)


def test_the_import_notice_does_not_reach_users(run_python, tmp_path):
    code = (
        "import sph_stan as sph; data = sph.datasets.load('stackloss');"
        "sph.fit('stack_loss ~ .', data, engine='stanli', seed=1).to_arviz()"
    )
    # ArviZ gives its notice once a day, and remembers that in the user's cache.
    assert "ArviZ" not in run_python(code, XDG_CACHE_HOME=str(tmp_path)).stderr
