import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sph_stan as sph
from sph_stan.workflows.result import analysis_of

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


@pytest.fixture(scope="module")
def leaning():
    """Row 0 lies out along x, and a little above the line."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=60), "g": np.arange(60) % 12})
    table["y"] = table["x"] + rng.normal(size=60)
    table.loc[0, ["x", "y"]] = 4.0, 7.5
    return table


def test_under_least_squares_the_moves_are_dfbetas(leaning):
    fit = sph.fit("y ~ x", leaning, loss="l2", seed=1)
    theirs = smf.ols("y ~ x", leaning).fit()
    wanted = np.abs(theirs.get_influence().dfbeta[:, 1]) / theirs.bse["x"]
    assert_allclose(analysis_of(fit).influence[0], wanted, rtol=0.1, atol=0.03)


@pytest.mark.parametrize(
    ("terms", "options"),
    [("", {}), (" + (1 | g)", {}), ("", {"ar": 1}), ("", {"limits": (-1, None)})],
)
def test_a_row_that_moves_a_slope_is_kept_and_named(leaning, terms, options):
    options = options | {"estimand": "mean", "method": "posterior", "seed": 1}
    fit, other = (sph.fit(f"y ~ x{terms}", rows, **options) for rows in (leaning, leaning[1:]))
    assert abs(fit.coef - other.coef)["x"] > fit.summary().loc["x", "sd"]
    assert fit.outliers().query("influential").index.tolist() == [0]
    assert "Row 0 is kept, but influential: it moves 'x'" in repr(fit)


def test_a_robust_fit_names_what_would_move_least_squares(leaning):
    found = sph.fit("y ~ x", leaning, seed=1).outliers()
    assert found.query("influential").index.tolist() == [0]
    assert not found["flagged"].any()


def test_neither_a_discounted_row_nor_a_level_of_one_row_is_influential(leaning):
    table = leaning[1:].assign(alone=lambda rows: rows.index == 5)
    table.loc[9, "y"] = 500
    found = sph.fit("y ~ x + alone", table, seed=1).outliers()
    assert found.loc[9, "flagged"]
    assert not found["influential"].any()


def test_it_is_found_among_many_rows():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 3000))
    x[1234], y[1234] = 25, 4
    fit = sph.fit("y ~ x", {"x": x, "y": y}, loss="l2", seed=1)
    assert fit.outliers().query("influential").index.tolist() == [1234]
