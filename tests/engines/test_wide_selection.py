"""What helps a fit with more columns than rows: the shortlist, the second search, the slab."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.design import from_formula
from sph_stan.engines.gibbs import schedule
from sph_stan.engines.gibbs.selection.bayes_factors import _inner_products
from sph_stan.engines.gibbs.selection.shortlist import Shortlist
from sph_stan.model.keywords import split_options
from sph_stan.workflows.plan import plan_longer, plan_sampling
from studies import simulate
from tests.engines.test_sparse_posteriors import (
    GAUSSIAN_PRIORS,
    GAUSSIAN_TABLE,
    SIGMA,
    assert_exact,
    gaussian_enumeration,
    robust_case,
)
from tests.sampling import LIMIT, mean_and_error, prepared

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")


def model_of(sample, **options):
    table = pd.DataFrame(sample.x).add_prefix("x").assign(y=sample.y)
    return prepared("y ~ .", table, **{"prior": "spike_slab", "cores": 1} | options).built.model


def force_shortlist(monkeypatch, columns=(1, 3, 6)):
    """Record the models that it leaves, as the next full sweep would all but erase an error."""
    models, run = [], Shortlist.run

    def watched(step, chain):
        run(step, chain)
        submodel, size = chain.sweep.submodel, chain.sweep.size
        assert (submodel.slot[submodel.members[:size]] == np.arange(size)).all()
        assert ((submodel.slot >= 0) == (chain.state.coef != 0)).all()
        models.append(submodel.slot >= 0)

    monkeypatch.setattr(schedule, "selection_aid", lambda model, disagreement: "shortlist")
    monkeypatch.setattr(schedule, "favourites", lambda inclusion, forced: np.array(columns))
    monkeypatch.setattr(Shortlist, "run", watched)
    return models


@pytest.mark.parametrize("name", ["sparse q", "always", "unequal slabs"])
def test_a_shortlist_leaves_the_posterior_exact(name, monkeypatch):
    models, prior = force_shortlist(monkeypatch), GAUSSIAN_PRIORS[name]
    options = {"prior": prior, "loss": "l2", "scale": SIGMA, "seed": 1, "cores": 1}
    fit = sph.fit("y ~ .", GAUSSIAN_TABLE, draws=2500, **options)
    inclusion, moments = gaussian_enumeration(GAUSSIAN_TABLE, prior)
    assert_exact(fit, inclusion, moments)
    for term, probability in inclusion.items():
        if 0.01 < probability < 0.99:
            share, error = mean_and_error(np.array(models)[:, fit.coef.index.get_loc(term)])
            assert abs(share - probability) < LIMIT * error


@pytest.mark.parametrize("columns", [(1,), (0, 1)])
def test_a_shortlist_with_a_wild_part_matches_quadrature(columns, monkeypatch):
    formula, table, options, (inclusion, moments) = robust_case("wild part")
    models = force_shortlist(monkeypatch, columns)
    fit = sph.fit(formula, table, seed=1, draws=2500, cores=1, **options)
    assert_exact(fit, inclusion, moments)
    for place, probability in enumerate(inclusion.values()):
        share, error = mean_and_error(np.array(models)[:, place])
        assert abs(share - probability) < LIMIT * error


@pytest.mark.parametrize(
    ("n", "p", "size"), [(37, 50, 1), (37, 51, 6), (40, 52, 35), (900, 20, 19)]
)
def test_tiles_that_overhang_give_the_right_products(n, p, size):
    rng = np.random.default_rng(0)
    few, z = rng.normal(size=(size, n)), rng.normal(size=(p, n))
    assert np.allclose(_inner_products.py_func(few, z), few @ z.T)


def test_the_second_search_finds_many_terms_that_the_first_misses():
    rng, gained = np.random.default_rng(0), 0
    for _ in range(4):
        sample = simulate.regression(rng, 75, simulate.coefficients(rng, 250, sparse=True), "t1")
        first, second = (
            simulate.matthews(
                model_of(sample, contamination=c).start.coef[1:] != 0, sample.beta != 0
            )
            for c in (0, "auto")
        )
        assert second > first - 0.1
        gained += first < 0.5 and second > 0.7
    assert gained


def test_the_second_search_leaves_a_few_weak_terms_alone():
    beta = 0.7 * (np.arange(100) < 3)
    sample = simulate.regression(np.random.default_rng(0), 70, beta, "normal")
    plain, screened = (model_of(sample, contamination=c) for c in (0, "auto"))
    assert screened.noise.sigma == plain.noise.sigma
    assert (screened.start.coef == plain.start.coef).all()


def test_the_slab_narrows_to_the_slopes_only_with_a_wild_part():
    beta = 2.0 * (np.arange(120) < 10)
    sample = simulate.regression(np.random.default_rng(0), 80, beta, "t4")
    assert (model_of(sample, contamination=0).prior.sd[1:] == 1).all()
    # Each slope is about 1 / sqrt(10) standardised, and the slab of 1 counts as an eleventh.
    slab = model_of(sample, contamination="learn").prior.sd[1:]
    assert slab == pytest.approx(np.sqrt(2 / 11), rel=0.25)


def test_a_wide_ridge_warns_of_its_automatic_scale():
    sample = simulate.regression(np.random.default_rng(0), 30, np.full(90, 0.1), "normal")
    table = pd.DataFrame(sample.x).add_prefix("x").assign(y=sample.y)

    def kinds(table, prior, **options):
        return [note.kind for note in prepared("y ~ .", table, prior=prior, **options).notes]

    learned = sph.Ridge(sd="learn")
    assert kinds(table, learned) == kinds(table, sph.Ridge(sd=0.1)) == ["guessed_scale"]
    assert kinds(table, "ridge") == ["undetermined"]
    assert not kinds(table, learned, scale=1.0) + kinds(table, learned, scale="sample")
    assert not kinds(table, "spike_slab")
    assert "guessed_scale" not in kinds(table.iloc[:, -10:], learned)


def test_a_relaxed_fit_runs_longer_only_if_its_length_was_left_open():
    def lengths(**given):
        design, options = from_formula("y ~ .", GAUSSIAN_TABLE), split_options(given)[0]
        sampling, found = plan_sampling(design, options, "stanli"), []
        while sampling := plan_longer(design, options, "stanli", sampling):
            found.append((sampling.warmup, sampling.draws))
        return found

    assert lengths(prior="spike_slab") == [(1000, 16_000)]
    assert not lengths(prior="spike_slab", draws=4000) + lengths(prior="ridge")
