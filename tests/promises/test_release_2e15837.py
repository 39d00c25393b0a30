"""A program that uses what release 2e15837 added to the Python interface. Never edit it.

It holds later releases to the calls and to the shapes of their results, and not to the numbers.
They may add columns at the end of a table, kinds of warning and options.
"""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph

pytestmark = [
    pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::sph_stan.DataWarning"),
]
FORMULA = "y ~ x + z + site"
TERMS = ["Intercept", "x", "z", "site[T.b]", "site[T.c]"]
QUICK = {"chains": 2, "warmup": 100, "draws": 100, "seed": 1, "cores": 1, "progress": False}
METHODS = ("posterior", "adjusted", "sandwich", "hc1", "hac")
SUMMARY = "mean sd lower upper ess_bulk ess_tail r_hat"
OUTLIERS = "score flagged leverage high_leverage probability weight"
EFFECTS = "mean sd lower upper rows distance probability flagged"
COMMAND = "import runpy; runpy.run_module('sph_stan', run_name='__main__')"


def leads_with(table, columns):
    return table.columns[: len(columns.split())].tolist() == columns.split()


def findings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    ours = (sph.DataWarning, sph.ConvergenceWarning)
    return {each.message.kind: each.message for each in caught if isinstance(each.message, ours)}


@pytest.fixture(scope="module")
def clean():
    rng, rows = np.random.default_rng(0), np.arange(120)
    frame = pd.DataFrame(rng.normal(size=(120, 2)), columns=["x", "z"])
    frame = frame.assign(site=list("abc") * 40, firm=rows // 10, year=rows % 10, unit=rows // 3)
    frame["y"] = 1 + 2 * frame["x"] + rng.normal(size=120)
    frame["by_firm"] = frame["y"] + rng.normal(size=12)[frame["firm"]]
    return frame


@pytest.fixture(scope="module")
def spoilt(clean):
    return clean.assign(y=clean["y"].mask(clean.index == 5, 1e6))


@pytest.fixture(scope="module")
def plain(spoilt):
    return sph.fit(FORMULA, spoilt, **QUICK | {"draws": 500})


@pytest.fixture(scope="module")
def grouped(clean):
    wild = clean.assign(by_firm=clean["by_firm"] + 1e3 * (clean["firm"] == 7))
    return sph.fit("by_firm ~ x + (x | firm) + (1 | year)", wild, **QUICK)


@pytest.mark.parametrize(
    "options",
    [
        *({"contamination": share} for share in ("auto", "learn", 0, 0.05)),
        *({"resolution": step} for step in ("auto", 0, 0.5)),
        {"scale": "~ x + site"},
        {"prior": sph.SpikeSlab(by="term", always=["x"])},
        {"prior": sph.SpikeSlab(by="column")},
        {"contamination": "learn", "engine": "stanli"},
    ],
    ids=lambda options: ",".join(options),
)
def test_options(clean, options):
    fit = sph.fit(FORMULA, clean.assign(y=(2 * clean["y"]).round() / 2), **QUICK, **options)
    assert fit.coef.index.tolist() == TERMS
    assert fit.draws("coef").shape == (2, 100, 5)


def test_draws_of_the_errors(clean, spoilt):
    far = spoilt.copy()
    far.loc[9, ["x", "y"]] = 10, 21
    wild = sph.fit(FORMULA, far, contamination="learn", **QUICK)
    assert wild.draws("contamination").shape == (2, 100)
    # Whether a far row on the line gets a share of its own is the screening's choice.
    if "<far_contamination>" in str(wild):
        assert wild.draws("far_contamination").shape == (2, 100)
    assert sph.fit(FORMULA, clean, scale="~ x + z", **QUICK).draws("scale").shape == (2, 100, 2)
    assert 0 < sph.mode(FORMULA, spoilt, contamination="learn").contamination < 1


def test_intervals_by_every_method(clean, plain):
    clusters = ("firm", clean["firm"].to_numpy(), ["firm", "year"])
    choices = [{"method": method} for method in METHODS]
    choices += [{"method": "cluster", "cluster": cluster} for cluster in clusters]
    for choice in ({}, *choices):
        assert leads_with(plain.summary(level=0.9, **choice), SUMMARY)
        assert plain.intervals(level=0.9, **choice).shape == (5, 2)
        assert plain.vcov(**choice).shape == (5, 5)
    assert plain.summary(0.9, "sandwich").index.tolist() == TERMS


def test_questions(plain):
    asked = ["x > z", "x <= 0.5", "x = z", "(site[T.b] + `site[T.c]`) / 2"]
    for choice in ({}, {"method": "posterior"}, {"method": "cluster", "cluster": "firm"}):
        tests = plain.anova(**choice)
        assert leads_with(tests, "df statistic p df_error")
        assert tests["df"].to_dict() == {"x": 1, "z": 1, "site": 2}
        answers = plain.hypothesis(expressions=asked, level=0.9, **choice)
        assert leads_with(answers, "mean sd lower upper probability")
        assert answers["probability"].isna().tolist() == [False, False, True, True]
    assert len(plain.hypothesis("x + 2 * z", 0.9, "sandwich")) == 1
    assert len(plain.anova("sandwich")) == 3
    assert plain.r2().shape == (2, 500)


def test_outliers_and_predictions(plain):
    for rule in (None, "probability", "paper"):
        table = plain.outliers(rule=rule)
        assert leads_with(table, OUTLIERS)
        assert (len(table), table["flagged"].dtype) == (120, bool)
    assert plain.outliers().loc[5, "flagged"]
    assert plain.outliers()[["probability", "weight"]].stack().between(0, 1).all()
    inlier = plain.predict({"x": 0, "z": 0, "site": "a"}, kind="inlier")
    assert inlier.columns.tolist() == ["mean", "lower", "upper"]


def test_pictures(plain, grouped):
    for kind in ("outliers", "qq", "predictive", "line"):
        assert plain.plot(kind).axes
    assert plain.plot("line", terms=["site"]).axes
    assert grouped.plot("groups", terms="firm").axes


def test_reading_groups(grouped):
    spreads = grouped.groups(level=0.9)
    assert spreads.index.tolist() == [("firm", "Intercept"), ("firm", "x"), ("year", "Intercept")]
    assert {"sd", "lower", "upper", "cor(Intercept)"} <= set(spreads)
    effects = grouped.group_effects(group="firm", level=0.9)
    assert leads_with(effects, EFFECTS)
    assert len(effects) == 24
    assert effects.loc[(7, "Intercept"), "flagged"]
    assert grouped.draws("firm: sd(x)").shape == (2, 100)
    assert grouped.draws("firm: contamination").shape == (2, 100)
    assert grouped.draws("firm: effects").shape == (2, 100, 12, 2)
    posterior = grouped.to_arviz()["posterior"]
    assert {"firm_sd", "firm_cor", "firm_effect"} <= set(posterior.data_vars)
    assert posterior["firm_effect"].dims[2:] == ("firm_level", "firm_term")
    assert len(grouped.outliers()) == len(grouped.fitted) == len(grouped.residuals) == 120
    assert (grouped.anova().index.tolist(), grouped.r2().shape) == (["x"], (2, 100))


def test_predicting_and_saving_groups(grouped, tmp_path):
    new = {"x": [1, 1], "firm": [3, 99], "year": [0, 1]}
    for groups in (True, False, "firm", ["firm", "year"]):
        assert grouped.predict(new, kind="response", groups=groups).shape == (2, 3)
    assert grouped.predict({"x": 1}, groups=False).shape == (1, 3)
    grouped.save(tmp_path / "fit.nc")
    for same in (sph.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(grouped))):
        pd.testing.assert_frame_equal(same.groups(), grouped.groups())


@pytest.mark.parametrize(
    ("term", "rows"),
    [("0 + x | firm", 1), ("x || firm", 2), ("1 | firm:site", 1), ("1 | firm/site", 2)],
)
def test_group_terms(clean, term, rows):
    assert len(sph.fit(f"by_firm ~ x + ({term})", clean, **QUICK).groups()) == rows


def test_a_wide_factor_keeps_its_dummies(clean):
    fit = sph.fit("y ~ x + C(unit)", clean, **QUICK)
    assert (fit.coef.size, fit.coef.index[-1]) == (41, "C(unit)[T.39]")
    assert fit.predict({"x": 0, "unit": 4}).shape == (1, 3)


def test_formulas(clean):
    days = pd.date_range("2024-01-01", periods=120)
    dated = clean.assign(day=days, week=days.strftime("%Y-%m-%d"), price=["$1.50", "$2.00"] * 60)
    columns = {
        "bs(x, df=5) + ns(z, knots=c(-1, 1))": 8,
        "cr(x, df=4) + poly(z, 2, raw=TRUE)": 5,
        "ifelse(is.na(x), 0, x) + pmax(z, 0) + round(z) + I(x - mean(x) > 1)": 4,
        "relevel(site, 'b') + x %in% site": 5,
        "factor(site, levels=c('b', 'a', 'c'))": 2,
        "day + I(day >= '2024-02-10')": 2,
        "as.Date(week) + as.numeric(price)": 2,
    }
    for right, count in columns.items():
        fit = sph.fit(f"y ~ {right}", dated, **QUICK)
        assert (fit.coef.size, len(fit.predict(dated[:2]))) == (1 + count, 2), right


def test_a_warning_says_what_it_found(clean, plain):
    found = findings(lambda: sph.fit("y ~ x + I(2 * x)", clean, **QUICK | {"draws": 10}))
    assert isinstance(found["convergence"], sph.ConvergenceWarning)
    assert isinstance(found["collinear"], sph.DataWarning)
    assert "x" in found["collinear"].terms
    assert isinstance(found["collinear"].advice, str)
    far = pd.DataFrame({"x": 1e3, "z": 0, "site": "a"}, index=["far"])
    assert list(findings(lambda: plain.predict(far))["extrapolation"].rows) == ["far"]
    cased = clean.assign(site=clean["site"].replace("c", "A"), k=1.0)
    found = findings(lambda: sph.fit("y ~ x + k + site", cased, **QUICK))
    assert {"similar_levels", "constant"} <= set(found)


def test_the_other_workflows_take_the_new_options(clean):
    options = QUICK | {"contamination": 0, "resolution": 0}
    check = sph.cross_check("y ~ x", clean, engine="stanli", **options)
    assert (check.gibbs.engine, check.stan.engine) == ("gibbs", "stanli")
    model = sph.SPHRegressor(contamination="learn", resolution=0, draws=100, random_state=1)
    assert model.fit(clean[["x", "z"]], clean["y"]).coef_.shape == (2,)
    series = clean[["y", "x"]]
    forecasts = sph.backtest(series, "y", lags=1, start=118, guard=True, clip=10, **options)
    assert forecasts.index.tolist() == [118, 119]


def test_command_line(clean, tmp_path, run_python):
    clean.assign(day=["01/02/2024", "03/04/2024"] * 60).to_csv(tmp_path / "data.csv", index=False)
    short = "--chains 2 --warmup 100 --draws 200 --seed 1 --cores 1"
    flags = f"""{short} --contamination learn --resolution 0 --dates dmy --method cluster
    --cluster firm --cluster year --csv summary.csv --outliers rows.csv --plot qq.png
    --plot-kind qq"""
    run_python(COMMAND, "fit", "data.csv", "y ~ x + day", *flags.split(), cwd=tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv")["term"].tolist() == ["Intercept", "x", "day"]
    rows = pd.read_csv(tmp_path / "rows.csv")
    assert (len(rows), set(OUTLIERS.split()) <= set(rows)) == (120, True)
    assert (tmp_path / "qq.png").stat().st_size

    clean.to_excel(tmp_path / "data.xlsx", sheet_name="firms", index=False)
    flags = f"{short} --sheet firms --scale ~z --group-effects levels.csv"
    run_python(
        COMMAND, "fit", "data.xlsx", "by_firm ~ x + (1 | firm)", *flags.split(), cwd=tmp_path
    )
    levels = pd.read_csv(tmp_path / "levels.csv")
    assert (len(levels), {"group", *EFFECTS.split()} <= set(levels)) == (12, True)
