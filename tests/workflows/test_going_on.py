"""Chains that have not converged go on from where they stopped."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sph_stan as sph
from sph_stan.checks import convergence
from sph_stan.model.priors.base import Defaults
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows.result import analysis_of
from studies.panels import simulated
from tests.sampling import assert_same_moments

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


def lengthened(monkeypatch, draws, *arguments, **options):
    wanting = property(lambda analysis: analysis.posterior.shape[1] < draws)
    with monkeypatch.context() as patch:
        patch.setattr(Analysis, "needs_more_draws", wanting)
        return sph.fit(*arguments, seed=1, **options)


@pytest.mark.parametrize("options", [{}, {"ar": 1}])
def test_sweeps_that_go_on_are_those_of_one_long_run(monkeypatch, options):
    table, formula = simulated(np.random.default_rng(0), 12, 6), "y ~ x + (1 | unit)"
    longer = lengthened(monkeypatch, 2000, formula, table, **options)
    whole = sph.fit(formula, table, warmup=100, draws=2000, seed=1, **options)
    for name in ("coef", "sigma", "ar", "unit: effects", "unit: sd(Intercept)"):
        assert_allclose(longer.draws(name), whole.draws(name), rtol=1e-12)


@pytest.mark.parametrize(("series", "step"), [(20, "Hamiltonian"), (300, "independence")])
def test_the_other_steps_go_on_too_and_rows_do_not_pay_for_it(monkeypatch, series, step):
    table = simulated(np.random.default_rng(0), series, 10, phi=0.0)
    longer, usual = lengthened(monkeypatch, 8000, "y ~ x", table), sph.fit("y ~ x", table, seed=1)
    assert_array_equal(longer.draws("alpha")[:, :2000], usual.draws("alpha"))
    assert longer.steps().loc[step, "updates"] > 0.9 * 4 * 8000
    assert_same_moments(longer, sph.fit("y ~ x", table, draws=5000, seed=2), ["x", "log alpha"])
    assert analysis_of(longer).posterior.for_rows.shape == (4, 2000)
    assert_allclose(longer.predict(table[:5]), usual.predict(table[:5]), atol=0.02)
    assert_allclose(longer.predict()["mean"], longer.fitted)


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + (1 | unit)"])
def test_a_selection_goes_on_with_its_first_run_as_warm_up(monkeypatch, formula):
    monkeypatch.setattr(sph.SpikeSlab, "defaults", lambda self, sampler: Defaults(50, 100))
    table = simulated(np.random.default_rng(0), 12, 6)
    longer = lengthened(monkeypatch, 1600, formula, table, prior="spike_slab")
    whole = sph.fit(formula, table, prior="spike_slab", warmup=550, draws=1600, seed=1)
    assert analysis_of(longer).posterior.warmup == 550
    assert_allclose(longer.draws(), whole.draws(), rtol=1e-12)
    assert_allclose(longer.inclusion, whole.inclusion, rtol=1e-12)
    assert longer.steps().equals(whole.steps())
    if "|" in formula:
        assert_allclose(longer.draws("unit: effects"), whole.draws("unit: effects"), rtol=1e-12)


def test_a_share_that_mixes_slowly_is_no_fault(table):
    fit = analysis_of(sph.fit("y ~ a", table, contamination="learn", seed=1))
    for name, is_fault in (("contamination", False), ("alpha", True)):
        slow = replace(fit.mixing, others=fit.mixing.others | {name: np.array([20, 20, 1.2])})
        assert bool(convergence(fit.posterior, slow)) == is_fault
