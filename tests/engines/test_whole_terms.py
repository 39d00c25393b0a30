"""SpikeSlab(by="term") against enumeration, under any coding, and through a file."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sph_stan as sph
from sph_stan.engines.gibbs.selection import sweep
from sph_stan.model.spec import Sampling
from sph_stan.numerics.diagnostics import batch_error
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows.pipeline import sample
from sph_stan.workflows.result import analysis_of
from tests.sampling import ENGINES, LIMIT, assert_moments, mean_and_error, prepared
from tests.truth import (
    Integral,
    Regression,
    enumerate_models,
    gaussian_posterior,
    integrate,
    normal,
)

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
SLAB, SIGMA = 0.8, 1.2
FORMULA = "y ~ x + g + h + poly(w, 2) + x:g"


def doubtful_table(n=48):
    """Unbalanced factors that overlap, and effects of middling evidence."""
    rng = np.random.default_rng(3)
    g = rng.choice(list("abcd"), n, p=[0.4, 0.3, 0.2, 0.1])
    h = np.where(rng.random(n) < 0.6, np.where(g == "b", "u", "v"), rng.choice(list("uvw"), n))
    table = pd.DataFrame({"x": rng.normal(2, 1, n), "w": rng.normal(size=n), "g": g, "h": h})
    line = 0.4 * table["x"] + 1.1 * (g == "b") + 0.3 * table["w"] ** 2
    return table.assign(y=line + SIGMA * rng.normal(size=n))


TABLE = doubtful_table()


def enumeration(design, prior, spike=0.0):
    """From the manual's definition: Zellner's prior on what each term adds to those within it."""
    z, names = np.column_stack([np.ones(len(design.x)), design.x]), design.terms
    places = {term: [j + 1 for j in own] for term, own in design.columns_by_term().items()}
    unit = {}
    for term, own in places.items():
        base = [0, *(j for part in term.split(":") if part != term for j in places[part])]
        direction = np.eye(len(names))[:, own]
        direction[base] = -np.linalg.lstsq(z[:, base], z[:, own])[0]
        added = z @ direction
        shape = np.linalg.inv(added.T @ added / len(z)) / len(own) if len(own) > 1 else np.eye(1)
        unit[term] = direction @ shape @ direction.T

    def integral_of(chosen):
        sds = {term: SLAB if term in [*chosen, *prior.always] else spike for term in places}
        covariance = sum(sd**2 * unit[term] for term, sd in sds.items())
        covariance[0, 0] += 1e6
        mean, spread, evidence = gaussian_posterior(z, design.y, SIGMA, 0 * z[0], covariance)
        moments = zip(mean, np.sqrt(np.diag(spread)), strict=True)
        return Integral(dict(zip(names, moments, strict=True)), evidence)

    free = [term for term in places if term not in prior.always]
    return enumerate_models(free, prior.inclusion, integral_of)


def by_term(fit):
    """Each term's inclusion, which its columns share, and the Monte Carlo error of that."""
    posterior = analysis_of(fit).posterior
    errors, found = batch_error(posterior.draws.inclusion)[int(posterior.design.intercept) :], {}
    for term, own in posterior.design.columns_by_term().items():
        assert np.ptp(fit.inclusion.iloc[own]) == 0
        found[term] = fit.inclusion.iloc[own[0]], errors[own[0]]
    return found


def assert_matches(fit, inclusion, moments, precision=0.05):
    found = by_term(fit)
    for term, exact in inclusion.items():
        assert abs(found[term][0] - exact) < LIMIT * found[term][1] < precision, term
    assert_moments(fit, moments)


def least_squares(prior, formula=FORMULA, draws=5000):
    fit = sph.fit(formula, TABLE, prior=prior, loss="l2", scale=SIGMA, draws=draws, seed=1)
    return fit, enumeration(analysis_of(fit).posterior.design, prior)


@pytest.mark.parametrize(
    "options", [{}, {"inclusion": 0.3}, {"inclusion": (3, 1), "always": ["h"]}], ids=str
)
def test_least_squares_matches_enumeration(options):
    fit, (inclusion, moments) = least_squares(sph.SpikeSlab(SLAB, by="term", **options))
    assert sum(0.1 < value < 0.9 for value in inclusion.values()) >= 2
    assert_matches(fit, inclusion, moments)
    if not options:  # q counts terms, and not columns
        q, error = mean_and_error(fit.draws("q"))
        assert abs(q - (1 + sum(inclusion.values())) / (2 + len(inclusion))) < LIMIT * error


def test_a_full_model_takes_no_part_of_a_term(monkeypatch):
    monkeypatch.setattr(sweep, "largest_model", lambda rows, forced: 5)
    fit, _ = least_squares(sph.SpikeSlab(SLAB, by="term"), "y ~ x + g + h + poly(w, 2)", 500)
    present = fit.draws()[..., 1:] != 0
    assert present.sum(axis=-1).max() == 4
    assert np.isin(present[..., 1:4].sum(axis=-1), [0, 3]).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_the_relaxed_prior_is_sampled_exactly(engine):
    prior = sph.SpikeSlab(SLAB, spike_sd=0.1, by="term")
    ready = prepared(FORMULA, TABLE, prior=prior, loss="l2", scale=SIGMA).relaxed()
    fit = sph.Fit(Analysis(sample(ready, engine, Sampling(4, 500, 10_000, 1, 1, False, 0.9))))
    assert_matches(fit, *enumeration(ready.design, prior, 0.1), precision=0.1)


def test_a_robust_fit_matches_quadrature():
    table = TABLE.iloc[:24].assign(y=lambda t: t["y"].where(t.index != 5, 40.0))
    prior, options = sph.SpikeSlab(SLAB, by="term"), {"alpha": 1.0}
    fit = sph.fit("y ~ h", table, prior=prior, scale=SIGMA, draws=5000, seed=1, **options)
    dummies = pd.DataFrame({f"h[T.{level}]": 1.0 * (table["h"] == level) for level in "vw"})
    root = np.linalg.cholesky(2 * dummies.cov(ddof=0).to_numpy())

    def integral_of(chosen):
        def log_prior(at):
            whitened = (sum(at[n] * r for n, r in zip(dummies, row, strict=True)) for row in root.T)
            return np.log(np.diag(root)).sum() + sum(normal(w, 0, SLAB) for w in whitened)

        terms, density = (list(dummies), log_prior) if chosen else ([], lambda at: 0.0)
        rows = dummies.assign(y=table["y"])
        return integrate(Regression(rows, ["Intercept", *terms], density, sigma=SIGMA, **options))

    assert_matches(fit, *enumerate_models(["h"], (1, 1), integral_of))


@pytest.mark.parametrize("formula", [FORMULA, "y ~ 0 + g + h + x"])
def test_inclusion_does_not_depend_on_the_reference_level(formula):
    table = doubtful_table(60)
    table.loc[7, "y"] = 500.0
    recoded = table.assign(
        g=pd.Categorical(table["g"], list("dcab")), h=pd.Categorical(table["h"], list("wuv"))
    )
    prior = sph.SpikeSlab(by="term")
    fits = [sph.fit(formula, rows, prior=prior, seed=1) for rows in (table, recoded)]
    first, second = map(by_term, fits)
    assert any(0.15 < value < 0.85 for value, _ in first.values())
    for term, (value, error) in first.items():
        assert abs(value - second[term][0]) <= LIMIT * np.hypot(error, second[term][1]) < 0.06
    slabs = [prepared(formula, rows, prior=prior).built.model.prior.sd for rows in (table, recoded)]
    assert_allclose(slabs[0][1:], slabs[1][1:], rtol=1e-3)


def test_plain_columns_are_terms_already(table):
    priors = sph.SpikeSlab(), sph.SpikeSlab(by="term")
    fits = [sph.fit("y ~ a + b + c", table, prior=p, draws=100, seed=1) for p in priors]
    assert_array_equal(fits[0].draws(), fits[1].draws())


@pytest.mark.filterwarnings("ignore:There are more predictors")
def test_factors_are_found_among_more_columns_than_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.choice(list("abcd"), (80, 40))).add_prefix("f")
    table["y"] = 3.0 * (table["f3"] == "a") - 3.0 * (table["f20"] > "b") + rng.standard_t(5, 80)
    fit = sph.fit("y ~ .", table, prior=sph.SpikeSlab(by="term"), draws=500, seed=1)
    assert fit.selected() == [f"{name}[T.{level}]" for name in ("f3", "f20") for level in "bcd"]


def test_cross_check_covers_it():
    prior = sph.SpikeSlab(0.5, spike_sd={"g": 0.1}, by="term")
    result = sph.cross_check("y ~ x + g", TABLE, prior=prior, draws=2000, seed=1)
    assert result.agree, result
    assert 0.1 < result.table.loc[("g[T.c]", "inclusion"), "stan"] < 0.95


def test_it_survives_saving(tmp_path):
    table = TABLE.assign(y=TABLE["y"].where(TABLE.index != 5, 400.0))
    fit = sph.fit(FORMULA, table, prior=sph.SpikeSlab(by="term"), draws=200, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = sph.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert "whole-term" in repr(loaded)
    refits = [each.refit_without_outliers() for each in (fit, loaded)]
    assert_array_equal(refits[0].draws(), refits[1].draws())
    assert by_term(refits[0]) == by_term(refits[1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "terms"}, "Did you mean 'term'"),
        ({"by": "term", "always": ["g[T.b]"]}, "Name 'g' itself"),
        ({"by": "term", "slab_sd": {"g[T.b]": 1.0}}, "Name 'g' itself"),
    ],
)
def test_a_prior_that_splits_a_term_is_refused(options, words):
    with pytest.raises(sph.InputError, match=words):
        sph.fit("y ~ x + g", TABLE, prior=sph.SpikeSlab(**options))
