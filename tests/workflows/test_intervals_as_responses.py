"""Responses that are known only to lie in an interval."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import sph_stan as sph
from sph_stan.cli import main
from sph_stan.design.build import from_arrays, from_formula
from sph_stan.design.responses import Bounds
from sph_stan.initial.tobit import TobitLaw
from tests.sampling import ENGINES, LIMIT, fit_and_warnings, mean_and_error

EDGES = [-np.inf, 1, 2, 3.5, 5, np.inf]


def bracketed(n=150, seed=0):
    """Every response is in a bracket, of which the first and the last are open."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=n), "w": rng.uniform(0.5, 2, n)})
    table["true"] = 3 + table["x"] + 0.8 * rng.normal(size=n)
    place = np.digitize(table["true"], EDGES)
    return table.assign(lo=np.take(EDGES, place - 1), hi=np.take(EDGES, place))


def log_chances(table, line, scale):
    with np.errstate(divide="ignore"):
        upper, lower = (
            special.ndtr((table[end].to_numpy() - line) / scale) for end in ("hi", "lo")
        )
        return np.log(upper - lower)


@pytest.fixture(scope="module")
def l2():
    return sph.fit("y ~ x", bracketed(), censored=("lo", "hi"), loss="l2", seed=1)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_posterior_is_that_of_a_grid(engine):
    table = bracketed(14)
    table.loc[0, ["lo", "hi"]] = table.loc[0, "true"]
    table.loc[1, ["lo", "hi"]] = table.loc[1, "true"] + np.array([-0.01, 0.02])
    options = {"loss": "l2", "scale": 0.8, "weights": "w", "engine": engine, "draws": 4000}
    fit = sph.fit("y ~ x", table, censored=("lo", "hi"), seed=1, **options)
    grid = np.reshape(np.meshgrid(np.linspace(1, 5, 201), np.linspace(-1.5, 3.5, 201)), (2, -1, 1))
    line, scale = grid[0] + grid[1] * table["x"].to_numpy(), 0.8 / np.sqrt(table["w"].to_numpy())
    logs = log_chances(table, line, scale)
    logs[:, 0] = stats.norm.logpdf(table.loc[0, "true"], line[:, 0], scale[0])
    weight = special.softmax(logs.sum(axis=1))
    for draws, values in zip(np.moveaxis(fit.draws(), -1, 0), grid[..., 0], strict=True):
        mean = weight @ values
        for sampled, exact in ((draws, mean), ((draws - mean) ** 2, weight @ (values - mean) ** 2)):
            found, error = mean_and_error(sampled)
            assert abs(found - exact) < LIMIT * error


def test_least_squares_is_interval_regression(l2):
    table = bracketed()

    def loss(point):
        return -log_chances(
            table, point[0] + point[1] * table["x"].to_numpy(), np.exp(point[2])
        ).sum()

    best = optimize.minimize(loss, [3, 1, 0])
    sds, summary = np.sqrt(np.diag(best.hess_inv))[:2], l2.summary()
    assert (np.abs(summary["mean"] - best.x[:2]) < 0.35 * sds).all()
    assert summary["sd"].to_numpy() == pytest.approx(sds, rel=0.2)


def test_a_row_has_the_chance_of_its_interval(l2):
    table, coef = bracketed(), l2.draws().reshape(-1, 2)
    line = coef[:, :1] + coef[:, 1:] * table["x"].to_numpy()
    (found,) = l2.to_arviz().log_likelihood.values()
    expected = log_chances(table, line, l2.draws("sigma").reshape(-1, 1))
    assert np.asarray(found).reshape(expected.shape) == pytest.approx(expected, abs=1e-6)


def test_the_fit_counts_marks_and_saves_them(l2, tmp_path):
    marks = l2.outliers()["censored"].value_counts()
    assert marks["interval"] == np.isfinite(bracketed()[["lo", "hi"]]).all(axis=1).sum()
    assert f"{marks['right']} right-censored, {marks['interval']} interval-censored" in repr(l2)
    l2.save(tmp_path / "fit.nc")
    assert repr(sph.load(tmp_path / "fit.nc")) == repr(l2)


def test_the_default_keeps_clean_brackets_and_discounts_a_wrong_one(l2):
    table = bracketed()
    clean, found = fit_and_warnings("y ~ x", table, censored=("lo", "hi"))
    assert not found
    assert not clean.outliers()["flagged"].any()
    table.loc[[5, 9], ["lo", "hi"]] = [[20, 35], [35, 50]]
    dirty = fit_and_warnings("y ~ x", table, censored=("lo", "hi"))[0]
    assert dirty.outliers().query("flagged").index.tolist() == [5, 9]
    for fit in (clean, dirty):
        assert (np.abs(fit.coef - l2.coef) < 0.6 * l2.summary()["sd"]).all()


def ends(design):
    return np.array(design.response_kind.ends(design.y))


SPELLINGS = {
    "dashes": ["<1", "1-2", "2 - 3.5", "3.5\u20135", "5+"],
    "words": ["<= 1", "1 to 2", "2 to 3.5", "35e-1-5", ">5"],
    "dollars": ["<$1", "$1-$2", "$2-$3.50", "$3.50-$5", "$5+"],
    "brackets": ["(-Inf,1]", "(1,2]", "[2, 3.5)", "(3.5, 5]", "(5, Inf]"],
    "survey": ["Under 1", "1-2", "2-3.5", "3.5-5", "5 or more"],
    "pandas": None,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_cells_give_the_same_bounds_as_columns(spelling):
    table = bracketed()
    cells = pd.cut(table["true"], EDGES, labels=SPELLINGS[spelling])
    for design in (from_formula("y ~ x", table.assign(y=cells)), from_arrays(table[["x"]], cells)):
        np.testing.assert_allclose(ends(design), table[["lo", "hi"]].T)


@pytest.mark.parametrize("decimal", ".,")
def test_a_file_gives_the_same_fit_by_cells_and_by_columns(l2, decimal, tmp_path):
    table = bracketed().replace([-np.inf, np.inf], np.nan)
    labels = [cell.replace(".", decimal) for cell in SPELLINGS["dashes"]]
    table["y"] = pd.cut(table["true"], EDGES, labels=labels)
    table.to_csv(file := tmp_path / "data.csv", sep=";", decimal=decimal, index=False)
    for formula in (["y ~ x"], ["lo ~ x", "--bounds", "lo", "hi"]):
        flags = ["--loss", "l2", "--seed", "1", "--csv", str(tmp_path / "out.csv")]
        assert main(["fit", str(file), *formula, *flags]) == 0
        assert pd.read_csv(tmp_path / "out.csv")["mean"].tolist() == pytest.approx(l2.coef.tolist())


def test_bounds_go_through_the_responses_transform():
    table = bracketed()
    dollars = table.assign(lo=np.exp(table["lo"]), hi=np.exp(table["hi"]), y=np.exp(table["true"]))
    expected = table[["lo", "hi"]].to_numpy().T
    for formula in ("log(y) ~ x", "log(hi) ~ x"):  # A lower bound of 0 is no bound on the log.
        np.testing.assert_allclose(
            ends(from_formula(formula, dollars, censored=("lo", "hi"))), expected
        )
    falling = from_formula("I(-log(y)) ~ x", dollars, censored=("lo", "hi"))
    np.testing.assert_allclose(ends(falling), -expected[::-1])
    logged = from_formula("log(y) ~ x", table.assign(y=dollars["y"]), censored=("lo", "hi"))
    np.testing.assert_allclose(ends(logged), expected)


def test_the_dot_leaves_out_the_bounds_and_a_row_without_any_is_missing():
    table = bracketed()[["x", "lo", "hi"]]
    table.loc[3, ["lo", "hi"]] = np.nan
    design = from_formula("y ~ .", table, censored=("lo", "hi"))
    assert (design.columns, design.n_missing) == (("x",), 1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"censored": ("hi", "lo")}, "wrong order in row 0, "),
        ({"y": 100.0}, {"censored": ("lo", "hi")}, "'y' lies outside its bounds"),
        ({"y": ["2-1", "1-2"] * 75}, {}, "wrong order in row 0, 2, "),
        ({"y": ["1-2", "Refused"] * 75}, {}, "but 'Refused' cannot be read"),
        ({}, {"censored": ("lo", "hi"), "limits": (0, None)}, "intervals takes no limits"),
        ({}, {"censored": ("lo", "hi"), "ar": 1}, "censored response does not work with ar"),
        ({}, {"censored": ("lo", "high")}, "no column 'high'"),
    ],
)
def test_bad_bounds_are_named(change, options, message):
    with pytest.raises(sph.InputError, match=message):
        sph.fit("y ~ x", bracketed().assign(**change), **options)


@settings(max_examples=60)
@given(st.floats(-30, 30), st.floats(1e-4, 20), st.floats(0.01, 0.99))
def test_an_interval_agrees_with_the_truncated_normal(error, half, rank):
    kind, law = Bounds(np.zeros(1, np.int8), np.array([half])), TobitLaw()
    errors, scale, exact = (
        np.array([[error]]),
        np.ones((1, 1)),
        stats.truncnorm(error - half, error + half),
    )
    assert kind.score(law, errors, scale).item() == pytest.approx(exact.mean(), rel=1e-6, abs=1e-6)
    inside = kind.true_errors(law, errors, scale, np.array([[rank]])).item()
    assert exact.cdf(inside) == pytest.approx(rank if error < 0 else 1 - rank, abs=1e-5)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$2-4,000", "$4-6,000"], "'.2-4,000' and '.4-6,000' overlap"),
        (["0-3", "4-5"], "leave a gap"),
        (["-4", "4-6"], "'-4' is read as the number -4"),
    ],
)
def test_brackets_that_may_be_misread_are_questioned(cells, message):
    with pytest.warns(sph.DataWarning, match=message):
        from_formula("y ~ x", bracketed().assign(y=cells * 75))


def test_brackets_that_are_matched_as_text_stay_text():
    design = from_formula("I(y == '1-2') ~ x", bracketed().assign(y=["1-2", "2-3"] * 75))
    assert design.is_observed
    assert design.y[:2].tolist() == [1, 0]


def test_the_one_row_outside_its_bounds_is_named():
    table = np.exp(bracketed()).rename(columns={"true": "y"})
    table.loc[3, "y"] = 1e6 if np.isfinite(table.loc[3, "hi"]) else 1.0
    with pytest.raises(sph.InputError, match=r"outside its bounds in row 3\."):
        sph.fit("log(y) ~ x", table, censored=("lo", "hi"))


def test_a_true_model_passes_its_predictive_check(l2):
    data = l2.to_arviz(posterior_predictive=True)
    spreads = np.asarray(data.posterior_predictive["y"]).std(axis=-1)
    assert 0.05 < np.mean(spreads > np.asarray(data.observed_data["y"]).std()) < 0.95


def test_a_sort_by_the_bounds_is_no_autocorrelation():
    table = bracketed(400).sort_values("lo").reset_index(drop=True)
    assert not fit_and_warnings("y ~ x", table, censored=("lo", "hi"))[1]
