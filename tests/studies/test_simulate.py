import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import matthews_corrcoef

from studies import simulate

N = 100_000
THIN = 30  # values this far apart are as good as independent


def mixture(share, contaminant):
    return lambda x: (1 - share) * stats.norm.cdf(x) + share * contaminant.cdf(x)


@pytest.mark.parametrize("rho", [0.0, 0.6])
@pytest.mark.parametrize(
    ("kind", "cdf"),
    [
        ("normal", stats.norm.cdf),
        ("t1", stats.cauchy.cdf),
        ("t4", stats.t(4).cdf),
        ("10% N(0,10)", mixture(0.1, stats.norm(0, 10))),
        ("10% C(0,10)", mixture(0.1, stats.cauchy(0, 10))),
        ("50% C(0,5)", mixture(0.5, stats.cauchy(0, 5))),
        ("50% U(1e10)", mixture(0.5, stats.uniform(-1e10, 2e10))),
    ],
)
def test_errors_have_their_stated_marginals(kind, cdf, rho):
    values = simulate.errors(np.random.default_rng(0), THIN * 20_000, kind, rho)[0]
    assert stats.kstest(values[::THIN], cdf).pvalue > 1e-4


def assert_correlation(a, b, rho):
    a, b = a[::THIN], b[::THIN]
    assert abs(np.arctanh(np.corrcoef(a, b)[0, 1]) - np.arctanh(rho)) < 4 / np.sqrt(a.size)


@pytest.mark.parametrize(
    ("name", "of_x", "of_errors"), [("none", 0, 0), ("low", 0.2, 0.3), ("moderate", 0.4, 0.6)]
)
def test_regressions_have_their_stated_correlations(name, of_x, of_errors):
    sample = simulate.regression(np.random.default_rng(0), N, np.array([1.0, 2.0]), "t2", name)
    scores = stats.norm.ppf(stats.t(2).cdf(sample.y - sample.x @ sample.beta))
    a, b = sample.x.T
    assert stats.kstest(a[::THIN], "norm").pvalue > 1e-4
    assert_correlation(a, b, of_x)
    assert_correlation(a[1:], a[:-1], of_x)
    assert_correlation(scores[1:], scores[:-1], of_errors)
    assert_correlation(a, scores, 0)


def test_autoregressive_t_errors_have_t_innovations():
    values = simulate.errors(np.random.default_rng(0), N, "AR t2", 0.8)[0]
    assert stats.kstest((values[1:] - 0.8 * values[:-1]) / 0.6, stats.t(2).cdf).pvalue > 1e-4


def test_sparse_coefficients_sit_in_random_columns():
    rng = np.random.default_rng(0)
    first, second = (simulate.coefficients(rng, 250, sparse=True) for _ in range(2))
    assert sorted(first) == [0] * 237 + [2] * 13
    assert (first != second).any()
    assert simulate.matthews(first > 0, second > 0) == pytest.approx(
        matthews_corrcoef(first > 0, second > 0)
    )
