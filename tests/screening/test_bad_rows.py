"""The default fit on wrong predictors, clusters of bad rows and spikes."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sph_stan as sph
from studies import contamination, ordinary, simulate
from tests.sampling import ENGINES

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")


def flagged(fit):
    return np.flatnonzero(fit.outliers()["flagged"]).tolist()


def from_r(name, package="robustbase", formula=None):
    """A data set of an R package, and lmrob's estimates and standard errors."""
    if not shutil.which("Rscript"):
        pytest.skip("needs R with robustbase")
    code = f"d <- {package}::{name}; write.csv(d, row.names = FALSE); cat('==\\n'); set.seed(1);"
    code += f"write.csv(coef(summary(robustbase::lmrob({formula}, d)))[, 1:2], row.names = FALSE)"
    output = subprocess.check_output(["Rscript", "-e", code], text=True)
    return [pd.read_csv(io.StringIO(part)) for part in output.split("==\n")]


@pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
@pytest.mark.parametrize(
    ("name", "formula", "bad"),
    [
        ("hbk", "Y ~ .", range(1, 11)),
        ("starsCYG", "log.light ~ log.Te", [11, 20, 30, 34]),
        ("wood", "y ~ .", [4, 6, 8, 19]),
        ("telef", "Calls ~ Year", range(14, 22)),
    ],
)
def test_the_textbook_sets_agree_with_lmrob(name, formula, bad):
    data, theirs = from_r(name, formula=formula)
    fit = sph.fit(formula, data, seed=1)
    assert (np.abs(fit.coef.to_numpy() - theirs.iloc[:, 0]) < 1.5 * theirs.iloc[:, 1]).all()
    known, found = {row - 1 for row in bad}, set(flagged(fit))
    # telef's first year lies three scales out, and has a probability near one half.
    assert known <= found <= known | ({0} if name == "telef" else set())
    if name == "telef":
        assert sph.cross_check(formula, data, engine="stanli", seed=1).agree


def test_leverage_is_measured_on_variables():
    cats = from_r("cats", "MASS", "Hwt ~ Bwt")[0]
    for formula in ("Hwt ~ Bwt * Sex", "Hwt ~ bs(Bwt, df=5)", "Hwt ~ Bwt + I(Bwt^4)"):
        assert not sph.fit(formula, cats, draws=100, seed=1).outliers()["high_leverage"].any()


@settings(max_examples=8)
@given(st.floats(1.5, 60), st.sampled_from([-1, 1]))
def test_a_predictor_typo_of_any_size_is_set_aside(case, power, sign):
    data = case("predictor_typo")
    data.loc[17, "area"] = sign * 100 * 10**power
    fit = sph.fit("rent ~ area", data, draws=500, seed=1)
    assert fit.coef["area"] == pytest.approx(9.1, abs=0.1)
    assert flagged(fit) == [17]
    assert fit.outliers().loc[17, ["probability", "weight"]].tolist() == [1, 0]
    assert sph.mode("rent ~ area", data).coef["area"] == pytest.approx(9.1, abs=0.1)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [0, 1e9])
def test_spikes_leave_the_autoregression_alone(case, size, engine):
    data = case("spiked_series")
    data.loc[50, "y"] += size
    fit = sph.fit("y ~ x", data, ar=1, engine=engine, seed=1)
    assert fit.draws("ar").mean() == pytest.approx(0.69, abs=0.02)
    assert flagged(fit) == [50, 170]


def test_a_spike_is_not_forecast_and_a_shock_is():
    errors = simulate.autoregressive(np.random.default_rng(0), (200,), 0.8)
    spike, shock = errors.copy(), errors.copy()
    spike[-1] += 50
    shock[-4:] += 50 * 0.8 ** np.arange(4)
    ahead = pd.DataFrame(index=[200], data={"x": 0.0})
    means = [
        sph.fit("y ~ 1", {"y": y}, ar=1, seed=1).predict(ahead)["mean"][200] for y in (spike, shock)
    ]
    assert abs(means[0]) < 2
    assert means[1] == pytest.approx(50 * 0.8**4, rel=0.15)


def test_clean_data_get_the_papers_model():
    sample = contamination.dirty(np.random.default_rng(0), "clean")
    auto, plain = (sph.fit_arrays(sample.x, sample.y, contamination=c, seed=1) for c in ("auto", 0))
    assert_array_equal(auto.draws(method="posterior"), plain.draws())
    assert flagged(auto) == []
    assert auto.outliers(rule="paper")["flagged"].equals(plain.outliers()["flagged"])


@pytest.mark.parametrize(("kind", "slope"), [("cluster at 3", 2.5), ("30% rows replaced", 0)])
@pytest.mark.parametrize("n", [200, 6000])
def test_bad_rows_together_do_not_move_the_fit(kind, slope, n):
    sample = contamination.dirty(np.random.default_rng(0), kind, slope, n)
    fit = sph.fit_arrays(sample.x, sample.y, draws=300, seed=1)
    assert np.abs(fit.coef.to_numpy()[1:] - sample.beta).max() < 5 / np.sqrt(n)


@pytest.mark.parametrize(("n", "rows"), [(200, 10), (200, 1), (8000, 3)])
def test_a_small_level_with_a_huge_effect_is_no_outlier(n, rows):
    x, noise = np.random.default_rng(0).normal(size=(2, n))
    level = np.arange(n) < rows
    data = {"x": x, "g": 1.0 * level, "y": x + 1e4 * level + noise + 50 * (np.arange(n) == 99)}
    fit = sph.fit("y ~ x + g", data, draws=500, seed=1)
    assert fit.coef["g"] == pytest.approx(1e4 + noise[:rows].mean(), abs=0.5)
    assert flagged(fit) == [99]


@pytest.mark.parametrize("fault", ["cells", "rows"])
def test_a_wide_selection_survives_wrong_predictors(fault):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 160))
    y = 2 * x[:, :8].sum(axis=1) + rng.normal(size=100)
    if fault == "cells":
        x[range(5), range(5)] *= 100
    else:
        x[:10] += 10
    fit = sph.fit_arrays(x, y, prior="spike_slab", seed=1)
    assert fit.selected() == [f"x{j}" for j in range(8)]


def test_two_equal_lines_are_not_fitted_in_silence():
    x, noise = np.random.default_rng(0).uniform(-3, 3, (2, 200))
    with pytest.warns(sph.DataWarning, match="the rows may be of two kinds"):
        sph.fit("y ~ x", {"x": x, "y": np.resize([5, -5], 200) * x + noise / 5}, seed=1)


def test_predictions_follow_the_wild_part():
    rng = np.random.default_rng(0)
    sample, new = (contamination.dirty(rng, "10% wild", n=n) for n in (600, 2000))
    fit = sph.fit_arrays(sample.x, sample.y, draws=500, seed=1)
    for kind, rows in (("response", slice(None)), ("inlier", ~new.contaminated)):
        bounds = fit.predict(new.x, 0.95, kind)
        inside = ((bounds["lower"] < new.y) & (new.y < bounds["upper"]))[rows]
        assert abs(inside.mean() - 0.95) < 4 * np.sqrt(0.05 * 0.95 * (1 / 600 + 1 / 2000))
    with pytest.warns(sph.DataWarning, match="Row 0 lies far outside.*'x0' is 100"):
        fit.predict(100 * np.eye(10)[:1])


@pytest.mark.parametrize("prior", ["ridge", sph.Ridge(sd="learn"), "spike_slab", "horseshoe"])
def test_every_part_together_survives_saving(prior, tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=150), "g": list("abc") * 50, "w": 2.0, "o": 1.0})
    data["y"] = np.round(3 * data["x"] + rng.normal(size=150) * (1 + (data["g"] == "c")))
    data.loc[20, "x"], data.loc[70, "y"] = 300, 500
    options = {"scale": "~ g", "ar": 1, "weights": "w", "offset": "o", "warmup": 150, "draws": 100}
    fit = sph.fit("y ~ x", data, prior=prior, seed=1, **options)
    assert abs(fit.coef["x"] - 3) < 0.35
    assert {20, 70} <= set(flagged(fit))
    assert "grid of step 1" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    loaded = sph.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert_allclose(*(f.predict(data[:3], kind="response", forecast=True) for f in (fit, loaded)))
    assert_array_equal(*(f.refit_without_outliers().draws() for f in (fit, loaded)))
    assert np.isfinite(loaded.to_arviz(posterior_predictive=True)["log_likelihood"]["y"]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"contamination": 0.1, "loss": "l1"}, "does not work with loss='l1'"),
        ({"contamination": 10}, "share of the rows"),
        ({"resolution": 1, "loss": "l1"}, "does not work with loss='l1'"),
        ({"scale": "y ~ a"}, "no response"),
        ({"scale": "~ y"}, "uses the response"),
        ({"scale": "~ 0 + a"}, "keep its intercept"),
    ],
)
def test_options_that_cannot_work_are_named(table, options, words):
    with pytest.raises(sph.InputError, match=words):
        sph.fit("y ~ a", table, **options)


def test_a_wrong_cell_does_not_flatten_a_scale_formula():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    data = {"y": x + noise * np.exp(0.5 * x), "x": np.append(1e4, x[1:])}
    fit = sph.fit("y ~ x", data, scale="~ x", draws=500, seed=1)
    table = fit.summary().loc[["x", "<scale: x>"]]
    assert (np.abs(table["mean"] - [1, 0.5]) < 4 * table["sd"]).all()
    assert table["sd"].min() > 0.01
    assert flagged(fit) == [0]


@pytest.mark.parametrize("number", [1, 44])
def test_a_noisy_group_is_not_set_aside_as_a_cluster(number):
    """In these two samples a few of its rows happen to lie close together, to one side."""
    table, options = ordinary.simulated(
        "noisy tenth, scale formula", 300, np.random.default_rng([3, number])
    )
    fit = sph.fit("y ~ x + z", table, draws=500, seed=1, **options)
    assert fit.coef["x"] == pytest.approx(table["y"][::10].mean() - np.median(table["y"]), abs=0.8)


def test_a_typo_that_agrees_with_the_line_but_pins_its_slope_is_named():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=60), "idle": 5 + rng.normal(size=60)})
    table["y"] = table["a"] + rng.normal(size=60)
    table.loc[4, "idle"] = 5 + 4.5 * np.ptp(table["idle"])  # too near to be cut off
    with pytest.warns(sph.DataWarning, match="Row 4 has 'idle' at .* alone decides"):
        sph.fit("y ~ a + idle", table, seed=1)
