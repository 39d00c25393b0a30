"""Gross outliers, ill conditioning, and data that cannot support an answer."""

import re

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from studies import simulate
from tests.sampling import ENGINES, assert_moments

BETA = simulate.coefficients(None, 10, sparse=False)


def contaminated(percent, seed=0):
    return simulate.regression(np.random.default_rng(seed), 200, BETA, f"{percent}% U(1e10)")


def rmse(fit):
    return np.sqrt(np.mean((fit.coef.to_numpy()[1:] - BETA) ** 2))


@pytest.mark.parametrize(("percent", "bound"), [(10, 0.1), (50, 0.16)])
def test_gross_outliers_leave_the_coefficients_accurate(percent, bound):
    samples = [contaminated(percent, seed) for seed in range(10)]
    errors = [rmse(sph.fit_arrays(sample.x, sample.y, seed=1)) for sample in samples]
    assert np.sqrt(np.mean(np.square(errors))) < bound


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [1e20, 1e95])
def test_how_far_out_an_outlier_lies_makes_no_difference(size, engine):
    sample = contaminated(10)
    wild = np.where(sample.contaminated, sample.y / 1e10 * size, sample.y)
    near = sph.fit_arrays(sample.x, sample.y, seed=1).summary()
    far = sph.fit_arrays(sample.x, wild, seed=1, engine=engine).summary()
    assert (np.abs(far["mean"] - near["mean"]) < 0.15 * near["sd"]).all()
    assert far["sd"].to_numpy() == pytest.approx(near["sd"].to_numpy(), rel=0.1)


def test_values_beyond_arithmetic_are_refused_by_row(table):
    for column in ("y", "a"):
        wild = table.copy()
        wild.loc[17, column] = -1e300
        with pytest.raises(sph.InputError, match=f"'{column}' is too large.* row 17"):
            sph.fit("y ~ a", wild)
    wild = table.assign(y=table["y"].mask(table.index == 17, 1e20))
    with pytest.raises(sph.InputError, match="autoregressive errors in row 17"):
        sph.fit("y ~ a", wild, ar=1, contamination=0)


@pytest.mark.parametrize("engine", ENGINES)
def test_least_squares_gives_the_certified_longley_estimates(engine, shared_file):
    lines = shared_file("Longley.dat").read_text().splitlines()
    certified = np.array([line.split()[1:] for line in lines if re.match(r"\s+B\d ", line)], float)
    data = np.loadtxt(lines[60:76])
    fit = sph.fit_arrays(data[:, 1:], data[:, 0], loss="l2", engine=engine, seed=1, draws=2500)
    # Each marginal is Student's t on the nine residual degrees of freedom.
    moments = certified * [1, np.sqrt(9 / 7)]
    assert_moments(fit, dict(zip(fit.coef.index, moments, strict=True)))


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"loss": "l2"}, {"prior": "spike_slab"}, {"engine": "stanli", "warmup": 100}],
    ids=str,
)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": 3.7}, "Constant columns: 'c'"),
        ({"c": lambda t: 2 * t["a"] - t["b"]}, "Collinear columns: 'a', 'b', 'c'"),
        ({"y": lambda t: 1 + t["a"] - 2 * t["b"]}, "Perfect fit"),
    ],
    ids=["constant", "collinear", "perfect"],
)
def test_degenerate_data_are_named_and_still_fitted(change, message, options, table):
    data = table.assign(**change)
    with pytest.warns(sph.DataWarning, match=message):
        fit = sph.fit("y ~ a + b + c", data, seed=1, draws=200, **options)
    assert np.isfinite(fit.draws()).all()
    line = 1 + 2 * table["a"] - table["b"] if "c" in change else data["y"]
    assert np.std(fit.fitted - line) < (0.4 if "c" in change else 1e-5)


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize("prior", ["ridge", "spike_slab"])
def test_a_mostly_zero_response_warns(prior, table):
    data = table.assign(y=table["y"].where(table.index % 4 == 0, 0.0))
    with pytest.warns(sph.DataWarning, match="75% of 'y' is exactly 0, and the line is simply"):
        fit = sph.fit("y ~ a + b", data, prior=prior, seed=1)
    assert (fit.draws("sigma") > 0.01).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_lone_column_of_zeros_returns_its_prior(engine, table):
    options = {"prior": sph.Ridge(mean=1.0, sd=2.0), "engine": engine, "seed": 1}
    with pytest.warns(sph.DataWarning, match="Constant columns: 'a'"):
        fit = sph.fit("y ~ 0 + a", table.assign(a=0.0), **options)
    assert fit.coef["a"] == pytest.approx(1.0)
    assert fit.draws().std() == pytest.approx(2.0, rel=0.07)


@pytest.mark.parametrize("p", [19, 40])
def test_a_vague_ridge_with_no_rows_to_spare_warns(p):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, p + 1))).add_prefix("x")
    with pytest.warns(sph.DataWarning, match="vague ridge.*prior='adaptive'"):
        sph.fit("x0 ~ .", table, prior="ridge", seed=1)
