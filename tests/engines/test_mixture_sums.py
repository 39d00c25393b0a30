"""The sums by blocks that weigh a jump, against the contaminated law summed row by row."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sph_stan.engines.gibbs import mixture_sums
from sph_stan.engines.gibbs.jit import for_python
from sph_stan.engines.gibbs.row_blocks import BLOCK, block_residuals, signed
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.families.sph import SPH

residuals_of = for_python(block_residuals)


def sums_and_truth(rng, errors, terms, alpha, sigma, step):
    """At five points, whose coefficients are about `step` scales from those that sort the rows."""
    kinds = np.sort(rng.choice(3, errors.size, p=[0.8, 0.1, 0.1]))
    y = sigma * errors[np.lexsort([errors, kinds])]
    z = rng.normal(size=(terms, y.size))
    coef = sigma * step * rng.normal(size=(5, terms)) / np.sqrt(terms)
    values = [alpha, sigma, 0.1, 0.4] * np.exp(0.05 * rng.normal(size=(5, 4)))
    rows = mixture_sums.SortedRows(z, y, kinds, y, 4 * sigma)
    truth = []
    for at, (a, s, *shares) in zip(coef, values, strict=True):
        law = Contaminated(SPH(a), np.array([*shares, 0.0])[kinds], rows.width / s)
        truth.append(np.sum(law.log_density((y - at @ z) / s) - np.log(s)))
    return mixture_sums.log_likelihoods(rows, signed(coef), values), np.array(truth)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10_000),
    rows=st.sampled_from([3, 257, 3000, 20_000]),
    terms=st.sampled_from([1, 3, 4, 11, 35]),
    alpha=st.sampled_from([1e-4, 0.05, 0.4, 1.5, 6.0]),
    sigma=st.sampled_from([1e-9, 0.2, 30.0]),
    step=st.sampled_from([0.0, 1e-3, 0.03, 1.0]),
    rounded=st.booleans(),
)
def test_the_sums_are_those_of_the_rows(seed, rows, terms, alpha, sigma, step, rounded):
    rng = np.random.default_rng(seed)
    errors = np.clip(rng.standard_t(4, rows), -20, 20)
    errors = np.round(errors) if rounded else errors
    found, truth = sums_and_truth(rng, errors, terms, alpha, sigma, step)
    np.testing.assert_allclose(found, truth, rtol=0, atol=1e-6)


@pytest.mark.parametrize("size", [1e3, 1e10, 1e40, 1e100])
def test_huge_residuals_cost_the_others_no_digits(size):
    y = np.sort(np.random.default_rng(0).normal(size=4000))
    y[-300:] += size * np.linspace(1, 2, 300)
    rows = mixture_sums.SortedRows(np.ones((1, y.size)), y, np.zeros(y.size, np.int64), y, 4.0)
    found = mixture_sums.log_likelihoods(
        rows, signed(np.array([[0.01]])), np.array([[1, 1, 0.1, 0]])
    )
    truth = Contaminated(SPH(1.0), 0.1, 4.0).log_density(y - 0.01).sum()
    assert found[0] == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize(("alpha", "smooth"), [(1.0, True), (1e-3, False)])
def test_a_polynomial_serves_a_block_unless_it_has_a_corner(alpha, smooth):
    residuals, total = np.linspace(-0.1, 0.1, BLOCK)[None], np.empty(1)
    corner, slope, peak, per_width = for_python(mixture_sums.heights)(4.0, alpha, 1.0)
    laws = mixture_sums._Laws(*np.array([[corner], [slope], [peak]]), per_width)
    for_python(mixture_sums._by_polynomial)(laws, np.array([0.1]), 0.0, residuals, total)
    truth = Contaminated(SPH(alpha), 0.1, 4.0).log_density(residuals).sum()
    assert total[0] == (
        pytest.approx(truth, abs=1e-8) if smooth else pytest.approx(np.nan, nan_ok=True)
    )


@pytest.mark.parametrize("terms", [0, 1, 3, 4, 31, 32])
@pytest.mark.parametrize("points", [1, 2, 7])
def test_a_block_has_the_residuals_of_its_rows(terms, points):
    rng = np.random.default_rng(0)
    z, y, coef = (rng.normal(size=shape) for shape in [(terms, 300), 300, (points, terms)])
    blocks = [residuals_of(z, y, signed(coef), first) for first in (0, BLOCK)]
    np.testing.assert_allclose(np.hstack(blocks), y - coef @ z, atol=1e-12)
