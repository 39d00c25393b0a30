"""anova, hypothesis and r2, against least squares, the draws themselves and simulation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import sph_stan as sph
from sph_stan.inference import r_squared
from sph_stan.numerics import wishart
from sph_stan.numerics.columns import Columns
from sph_stan.numerics.sandwich import correct_clusters, correct_rows
from tests.sampling import LIMIT

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
DRAWS = 40_000


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(0), 60
    frame = pd.DataFrame({"x": rng.normal(1e4, 1, n), "z": rng.normal(3, 1, n)})
    frame["g"] = rng.choice(list("abcd"), n, p=[0.4, 0.3, 0.15, 0.15])
    frame["h"], frame["c"] = rng.choice(list("uv"), n), np.arange(n) // 5
    frame["w"] = rng.uniform(0.5, 2, n)
    return frame.assign(y=0.4 * frame["x"] + (frame["g"] == "a") * frame["z"] + rng.normal(size=n))


def least_squares(formula, rows, **options):
    return sph.fit(formula, rows, loss="l2", seed=1, draws=DRAWS // 4, **options)


def assert_same_f(found, expected):
    """The root of F is a z score, which errs with the draws' mean and with their sd."""
    error = np.sqrt((1 + np.asarray(expected) / 2) / DRAWS)
    assert (np.abs(np.sqrt(found) - np.sqrt(expected)) < LIMIT * error).all()


@pytest.mark.parametrize("formula", ["y ~ x + g * z + h", "y ~ g * h + x", "y ~ g + g:z"])
def test_least_squares_gives_the_type_two_f_tests(rows, formula):
    found = least_squares(formula, rows, weights="w").anova()
    table = sm.stats.anova_lm(smf.wls(formula, rows, weights=rows["w"]).fit(), typ=2)
    expected = table.loc[found.index]
    assert found["df"].tolist() == expected["df"].tolist()
    assert (found["df_error"] == table.loc["Residual", "df"]).all()
    assert_same_f(found["statistic"], expected["F"])
    assert_allclose(found["p"], stats.f.sf(found["statistic"], found["df"], found["df_error"]))


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_an_empty_cell_costs_a_degree_of_freedom(rows):
    rows = rows.query("not (g == 'c' and h == 'v')")
    with pytest.warns(sph.DataWarning, match="Constant"):
        found = least_squares("y ~ g * h", rows).anova()
    small, large = (smf.ols(formula, rows).fit() for formula in ("y ~ g + h", "y ~ g * h"))
    statistic, _, df = large.compare_f_test(small)
    assert found.loc["g:h", ["df", "df_error"]].tolist() == [df, large.df_resid]
    assert_same_f(found.loc["g:h", "statistic"], statistic)


@pytest.mark.filterwarnings("ignore:Collinear")
def test_terms_that_cannot_be_tested_say_so(rows):
    fit = sph.fit("y ~ z + twice + g", rows.assign(twice=2 * rows["z"]), seed=1)
    with pytest.warns(sph.DataWarning, match="'z', 'twice' has no test"):
        assert fit.anova()["p"].isna().tolist() == [True, True, False]
    with pytest.warns(sph.DataWarning, match="'g' has no test: there are too few clusters"):
        assert sph.fit("y ~ g", rows, seed=1).anova("cluster", cluster="h")["p"].isna().all()


@pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
def test_anova_refuses_what_it_cannot_test(rows, wide_fit):
    with pytest.raises(sph.InputError, match="by='term'"):
        wide_fit.anova()
    with pytest.raises(sph.InputError, match="too few"):
        sph.fit("y ~ x + z", rows.iloc[:5], seed=1).anova()
    assert sph.fit("y ~ 1", rows, seed=1).anova().empty


def test_a_colon_in_a_column_name_is_no_interaction(rows):
    plain = sph.fit("y ~ z + w", rows, seed=1).anova()
    odd = sph.fit("y ~ z + `z:w`", rows.rename(columns={"w": "z:w"}), seed=1).anova()
    assert_allclose(odd, plain)


@pytest.mark.parametrize("method", ["sandwich", "hac", "cluster"])
def test_one_column_agrees_with_its_interval(rows, method):
    fit = sph.fit("y ~ x + z + g", rows, seed=1)
    by = {"method": method, "cluster": "c" if method == "cluster" else None}
    p = fit.anova(**by).loc["z", "p"]
    assert fit.intervals(1 - p, **by).loc["z"].abs().min() < 1e-6
    found = fit.hypothesis("z > 0", **by).iloc[0]
    assert_allclose(found[["lower", "upper"]], fit.intervals(**by).loc["z"])
    assert found["probability"] == pytest.approx(1 - p / 2)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_sandwich_varies_as_its_degrees_of_freedom_say(clustered, monkeypatch):
    rng, n, m = np.random.default_rng(0), 120, 3
    q = np.linalg.qr(rng.standard_t(5, (n, 5)))[0]
    held = Columns.of(q)
    found = correct_clusters(held, rng.permutation(n) % 24) if clustered else correct_rows(held)
    contrasts, errors = np.eye(5)[:, :m], rng.normal(size=(4000, n))
    corrected, codes = found.q.values()[:, :m], np.arange(n) if found.codes is None else found.codes
    members = codes == np.unique(codes)[:, None]
    scores = members @ (corrected * (errors - errors @ q @ q.T)[..., None])
    meats = scores.swapaxes(1, 2) @ scores
    root = np.linalg.inv(np.linalg.cholesky(meats.mean(axis=0)))
    squares = np.sum((root @ meats @ root.T - np.eye(m)) ** 2, axis=(1, 2))
    exact = wishart.wishart_freedom(held, found, contrasts)
    assert abs(m * (m + 1) / exact - squares.mean()) < LIMIT * stats.sem(squares)
    monkeypatch.setattr(wishart, "_LARGEST_EXACT", 0)
    assert wishart.wishart_freedom(held, found, contrasts) == pytest.approx(exact, abs=2)


@pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
@pytest.mark.parametrize("wild", [0, 0.1])
def test_anova_holds_its_size(wild):
    rng, n, p = np.random.default_rng(0), 150, []
    for seed in range(25):
        table = pd.DataFrame(rng.choice(list("abc"), (n, 8))).add_prefix("f")
        table["y"] = rng.normal(size=n) + 50 * rng.standard_cauchy(n) * (rng.random(n) < wild)
        p += (
            sph.fit("y ~ .", table, chains=1, warmup=100, draws=800, seed=seed)
            .anova()["p"]
            .tolist()
        )
    for level in (0.05, 0.5):
        error = np.sqrt(level * (1 - level) / len(p))
        assert abs(np.mean(np.less(p, level)) - level) < 3 * error


@pytest.fixture(scope="module")
def named(rows):
    table = rows.assign(**{"air flow": rows["w"], "2020": rows["z"] ** 2, "z-w": rows["w"] ** 2})
    return sph.fit("y ~ z * h + log(w) + `air flow` + `2020` + `z-w`", table, draws=500, seed=1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("z + 2 * log(w)", lambda b: b["z"] + 2 * b["log(w)"]),
        ("-(z - z:h[T.v]) / 4 + 1e-1", lambda b: (b["z:h[T.v]"] - b["z"]) / 4 + 0.1),
        ("(Intercept)+2^3*z = h[T.v]", lambda b: b["Intercept"] + 8 * b["z"] - b["h[T.v]"]),
        ("air flow - `air flow` * 3", lambda b: -2 * b["air flow"]),
        ("`2020` - 2020", lambda b: b["2020"] - 2020),
        ("z-w-z", lambda b: b["z-w"] - b["z"]),
    ],
)
def test_a_contrast_is_that_of_the_draws(named, text, expected):
    values = expected(pd.DataFrame(named.draws().reshape(2000, -1), columns=named.coef.index))
    found = named.hypothesis(text, 0.8).loc[text]
    assert_allclose(found, [values.mean(), values.std(), *values.quantile([0.1, 0.9]), np.nan])


def test_an_inequality_has_its_probability(fit, wide_fit):
    a, c = fit.draws()[..., 1], fit.draws()[..., 3]
    found = fit.hypothesis(["a > 2 + c", "a<2+c"])
    assert found["probability"].tolist() == [np.mean(a > 2 + c), np.mean(a < 2 + c)]
    assert_allclose(found["mean"], np.mean(a - 2 - c))
    above, at_least = wide_fit.hypothesis(["x1 > 0", "x1 >= 0"])["probability"]
    assert above < 0.01 < 0.99 < at_least


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("print('run')", "not a coefficient"),
        ("zz > 0", "Did you mean 'z'"),
        ("h > 0", "anova tests it"),
        ("sqrt(-abs(z))", "no finite value"),
        ("system(z)", "not a coefficient"),
        ("0 < z < 1", "two whole sides"),
        ("z > 0 & log(w) > 0", "separate texts"),
        ("z / 0", "divides by zero"),
        ("z - z", "any coefficient"),
        ("2 z", "Cannot read"),
        ("z (2)", "Cannot read"),
        ("", "Cannot read"),
        ("(" * 500 + "z" + ")" * 500, "Cannot read"),
        (3, "is text"),
        ([], "is text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_hypothesis_is_refused(named, text, words):
    with pytest.raises(sph.InputError, match=words):
        named.hypothesis(text)


def test_r_squared_is_that_of_the_weighted_draws(rows):
    fit = sph.fit("y ~ x + offset(z)", rows, loss="l2", weights="w", draws=200, seed=1)
    line = fit.draws()[..., :1] + fit.draws()[..., 1:] * rows["x"].to_numpy()
    share = (rows["w"] / rows["w"].sum()).to_numpy()
    explained = (line - (line @ share)[..., None]) ** 2 @ share
    unexplained = ((rows["y"] - rows["z"]).to_numpy() - line) ** 2 @ share
    assert_allclose(fit.r2(), explained / (explained + unexplained), atol=1e-12)
    assert f"R-squared is {np.median(fit.r2()):.2f} (95% interval" in repr(fit)


@pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
@pytest.mark.parametrize("options", [{}, {"contamination": 0}, {"loss": "l1"}, {"ar": 1}], ids=str)
def test_outliers_do_not_dominate_r_squared(options):
    x, noise = np.random.default_rng(0).normal(size=(2, 500))
    clean, y = np.corrcoef(x, x + noise)[0, 1] ** 2, x + noise
    y[::50] += 1e6
    draws = sph.fit("y ~ x", {"x": x, "y": y}, draws=500, seed=1, **options).r2()
    assert abs(draws.mean() - clean) < draws.std() < 0.05


def test_a_sample_of_many_rows_gives_the_same_r_squared(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.standard_t(4, (20_000, 3))
    fit = sph.fit_arrays(x, x[:, 0] + rng.normal(size=len(x)), loss="l2", draws=200, seed=1)
    sampled = fit.r2()
    monkeypatch.setattr(r_squared, "_MOST_ROWS", len(x))
    assert np.abs(sampled - fit.r2()).mean() < 0.1 * fit.r2().std()


@pytest.mark.parametrize("version", [1, 2])
def test_saved_fits_answer_too(version):
    fit = sph.load(Path(__file__).parents[1] / "posterior" / "saved" / f"format_{version}_ridge.nc")
    last = fit.coef.index[-1]
    assert_allclose(fit.hypothesis(last).iloc[0, :4], fit.summary().loc[last].iloc[:4])
    assert fit.anova()["df"].sum() == len(fit.coef) - 1
    assert fit.anova()["p"].between(0, 1).all()
    assert 0 < fit.r2().min() < fit.r2().max() < 1
