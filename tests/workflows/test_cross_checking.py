"""cross_check passes correct samplers, and catches wrong ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sph_stan as sph
from sph_stan.engines.gibbs import engine as gibbs_engine
from sph_stan.model.spec import Draws
from tests.sampling import STAN_ENGINES

FORMULA = "y ~ a + b + c"


@pytest.mark.parametrize("engine", STAN_ENGINES)
@pytest.mark.parametrize(
    ("options", "extra"),
    [
        ({}, {"<log alpha>"}),
        ({"loss": "l2", "ar": 1}, {"<log sigma>", "<ar[1]>"}),
        ({"loss": "l1", "prior": sph.Ridge(sd="learn")}, {"<log tau>"}),
    ],
    ids=["defaults", "ar", "learned sd"],
)
def test_correct_samplers_agree(options, extra, engine, table):
    check = sph.cross_check(FORMULA, table, engine=engine, seed=1, **options)
    assert check.agree, check
    assert (check.gibbs.engine, check.stan.engine) == ("gibbs", engine)
    assert set(check.table.index.levels[0]) == {"Intercept", "a", "b", "c"} | extra
    assert set(check.table.loc["a"].index) == {"mean", "sd", "5%", "95%"}
    assert "agree" in repr(check)


def test_differences_are_in_true_standard_errors(table):
    options = {"engine": "stanli", "draws": 400, "warmup": 150}
    checks = [sph.cross_check("y ~ a", table.head(40), seed=s, **options) for s in range(20)]
    z = np.array([check.table["z"] for check in checks]).reshape(-1, 4)
    assert np.sqrt(np.mean(z**2, axis=0)) == pytest.approx(np.ones(4), abs=0.3)


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_the_relaxations_bias_is_not_blamed_on_a_sampler(engine, table):
    # So wide a spike holds the small effect as well as the slab does; a point mass cannot.
    data = table.assign(y=table["y"] + 0.6 * table["c"])
    prior = sph.SpikeSlab(slab_sd=3.0, spike_sd=0.3)
    check = sph.cross_check(FORMULA, data, prior=prior, engine=engine, seed=1)
    row = check.table.loc["c", "inclusion"]
    assert check.agree, check
    assert row["exact"] == pytest.approx(check.gibbs.inclusion["c"])
    assert row["stan"] == pytest.approx(check.stan.inclusion["c"])
    assert row["relaxation_bias"] == pytest.approx(row["stan"] - row["exact"], abs=0.03)
    assert row["relaxation_bias"] < -0.2
    assert "no fault of either sampler" in check.verdict


def test_wrong_inclusion_alone_is_caught(table, monkeypatch):
    correct = gibbs_engine.sample

    def wrong(model, sampling):
        draws = correct(model, sampling)
        return replace(draws, inclusion=np.minimum(draws.inclusion + 0.1, 1.0))

    monkeypatch.setattr(gibbs_engine, "sample", wrong)
    check = sph.cross_check(FORMULA, table, prior="spike_slab", engine="stanli", seed=1)
    assert not check.agree
    assert "inclusion of c" in check.verdict


def test_chains_that_differ_on_inclusion_are_inconclusive(table, monkeypatch):
    correct = gibbs_engine.sample

    def stuck(model, sampling):
        draws = correct(model, sampling)
        draws.inclusion[0, :, -1] = 1.0
        return draws

    monkeypatch.setattr(gibbs_engine, "sample", stuck)
    with pytest.warns(sph.ConvergenceWarning):
        check = sph.cross_check(FORMULA, table, prior="spike_slab", engine="stanli", seed=1)
    assert not check.agree
    assert check.verdict.startswith("Inconclusive")


def textbook_sampler(gig_a):
    """The paper's sweep at a fixed alpha, with lambda ~ GIG(gig_a(alpha), alpha^2 + e^2, 1/2)."""

    def sample(model, sampling):
        rng, z, y = np.random.default_rng(sampling.seed), model.problem.z, model.problem.y
        alpha, sigma, coef = (
            model.noise.parameters["alpha"].value,
            model.noise.sigma,
            model.start.coef,
        )
        a, kept = gig_a(alpha), []
        for _ in range(sampling.chains * sampling.draws):
            b = alpha**2 + ((y - z @ coef) / sigma) ** 2
            weight = rng.wald(np.sqrt(a / b), a) / sigma**2
            covariance = np.linalg.inv(z.T * weight @ z + np.diag(model.prior.sd**-2.0))
            noise = np.linalg.cholesky(covariance) @ rng.normal(size=coef.size)
            kept.append(coef := covariance @ (z.T * weight @ y) + noise)
        ones = np.ones((sampling.chains, sampling.draws))
        return Draws(
            np.array(kept), {"alpha": alpha * ones}, sigma * ones, np.empty((*ones.shape, 0))
        )

    return sample


@pytest.mark.parametrize(
    ("gig_a", "verdict"),
    [(lambda alpha: 1 + alpha**2, "agree"), (lambda alpha: alpha**2, "DISAGREE")],
    ids=["corrected", "as printed"],
)
def test_the_papers_lambda_step_is_rejected(gig_a, verdict, table, monkeypatch):
    monkeypatch.setattr(gibbs_engine, "sample", textbook_sampler(gig_a))
    check = sph.cross_check(FORMULA, table, alpha=1.0, engine="stanli", seed=1)
    assert check.verdict.startswith(f"Gibbs and Stan {verdict}")
    assert check.agree == (verdict == "agree")
    assert 2 * stats.norm.sf(check.limit) * len(check.table) == pytest.approx(0.001)


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
def test_too_few_draws_are_inconclusive(table):
    check = sph.cross_check(FORMULA, table, engine="stanli", seed=1, chains=1, draws=30)
    assert not check.agree
    assert check.verdict.startswith("Inconclusive")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "horseshoe"}, "no second sampler"),
        ({"engine": "gibbs"}, "always runs Gibbs"),
        ({"draws": 5}, "draws of 20 or more"),
    ],
)
def test_what_cannot_be_checked_is_refused(options, message, table):
    with pytest.raises(sph.InputError, match=message):
        sph.cross_check(FORMULA, table, **options)
