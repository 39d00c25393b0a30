from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sph_stan as sph
from sph_stan.cli import main
from sph_stan.inference.likelihood import pointwise_log_likelihood
from sph_stan.model.families import FAMILIES
from studies.censoring import tobit
from tests.sampling import fit_and_warnings
from tests.truth import error_distribution

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


@pytest.fixture(scope="module")
def floored():
    rng, n = np.random.default_rng(0), 200
    x, g = rng.normal(size=n), np.arange(n) % 20
    return pd.DataFrame({"x": x, "g": g, "y": np.maximum(0.2 + x + rng.normal(size=n), 0.0)})


@pytest.fixture(scope="module")
def l2(floored):
    return sph.fit("y ~ x", floored, limits=(0, None), loss="l2", seed=1)


def test_normal_errors_give_the_tobit_estimate(l2, floored):
    best = tobit(floored[["x"]].to_numpy(), floored["y"].to_numpy(), floored["y"].to_numpy() == 0)
    assert (np.abs(l2.coef - best) < 0.25 * l2.summary()["sd"]).all()


def test_cells_at_a_detection_limit(case, capsys):
    fit = sph.fit("level ~ dose", case("detection_limit"), seed=1)
    assert fit.summary().loc["dose", ["mean", "sd"]].tolist() == pytest.approx(
        [0.58, 0.07], abs=0.02
    )
    below = case("detection_limit")["level"].str.startswith("<")
    assert (fit.outliers()["censored"] == np.where(below, "left", "none")).all()
    assert not fit.outliers()["flagged"].any()
    assert (
        main(["fit", str(Path(__file__).parents[1] / "cases/detection_limit.csv"), "level ~ dose"])
        == 0
    )
    assert f"{below.sum()} left-censored" in capsys.readouterr().out


def test_each_way_of_saying_it_gives_one_fit(l2, floored):
    sides = np.where(floored["y"] == 0, "left", "none")
    cells = floored["y"].map(lambda y: repr(y) if y else "<0")
    for table, options in [
        (floored, {"censored": sides}),
        (floored.assign(side=sides), {"censored": "side"}),
        (floored.assign(y=cells), {}),
    ]:
        np.testing.assert_allclose(
            sph.fit("y ~ x", table, loss="l2", seed=1, **options).coef, l2.coef
        )


def test_a_response_that_falls_with_its_column_is_censored_on_the_other_side(case):
    fit = sph.fit("I(-level) ~ dose", case("detection_limit"), seed=1)
    assert "right-censored" in repr(fit) and fit.coef["dose"] == pytest.approx(-0.58, abs=0.03)


def test_predictions_of_the_unseen_and_of_the_observed(l2):
    new = {"x": [-1.0, 3.0]}
    unseen, observed = l2.predict(new, kind="response"), l2.predict(new, kind="observed")
    centre, sd = unseen["mean"], l2.draws("sigma").mean()
    expected = centre * stats.norm.cdf(centre / sd) + sd * stats.norm.pdf(centre / sd)
    np.testing.assert_allclose(observed["mean"], expected, atol=0.03)
    assert unseen.loc[0, "lower"] < -2 and observed.loc[0, "lower"] == 0


def test_a_censored_row_has_the_likelihood_of_its_tail(l2, floored):
    coef, sigma = l2.draws().reshape(-1, 2), l2.draws("sigma").ravel()
    centre, y = coef[:, 0] + floored[["x"]].to_numpy() * coef[:, 1], floored[["y"]].to_numpy()
    law = stats.norm(centre, sigma)
    expected = np.where(y == 0, law.logcdf(0), law.logpdf(y))
    np.testing.assert_allclose(pointwise_log_likelihood(l2._posterior), expected, atol=1e-6)


@given(st.floats(0.05, 20), st.floats(-6, 6))
def test_the_tail_of_the_sph_law(alpha, e):
    tail = np.exp(FAMILIES["sph"](alpha).log_tail(np.array([e])))[0]
    assert tail == pytest.approx(error_distribution("sph", alpha).sf(e), rel=1e-3, abs=1e-8)


def test_wild_rows_are_discounted_and_censored_ones_are_not(floored, l2, tmp_path):
    wild = floored.index[floored["y"] > 0][:6]
    table = floored.assign(y=floored["y"] + 40 * floored.index.isin(wild))
    sph.fit("y ~ x", table, limits=(0, None), cluster="g", seed=1).save(tmp_path / "fit.nc")
    fit = sph.load(tmp_path / "fit.nc")
    assert fit.outliers().query("flagged").index.equals(wild)
    assert abs(fit.coef["x"] - l2.coef["x"]) < l2.summary().loc["x", "sd"]
    assert fit.predict({"x": [-3.0]}, kind="observed").loc[0, "lower"] == 0


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x + (1 | g)", {}), ("y ~ x", {"prior": "spike_slab", "scale": "~ x"})],
)
def test_the_engines_agree(floored, formula, options):
    table = floored[floored["g"] < 8]
    check = sph.cross_check(formula, table, limits=(0, 2), seed=1, **options)
    assert check.agree, check


def test_a_mass_at_an_end_gets_advice_that_names_limits(floored):
    assert any("limits=" in str(found) for found in fit_and_warnings("y ~ x", floored)[1].values())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": (2, 1)}, "wrong order"),
        ({"limits": 0}, r"\(lower, upper\)"),
        ({"limits": (100, None)}, "All 200 rows"),
        ({"censored": ["left"] * 200}, "All 200 rows"),
        ({"censored": [True] * 200}, "'left', 'right' or 'none'"),
        ({"limits": (0, None), "ar": 1}, "ar=1"),
        ({"limits": (0, None), "contamination": "learn"}, "contamination='learn'"),
    ],
)
def test_bad_censoring_is_named(floored, options, message):
    with pytest.raises(sph.InputError, match=message):
        sph.fit("y ~ x", floored, **options)
