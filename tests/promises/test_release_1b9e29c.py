"""A program that uses what release 1b9e29c added to the Python interface. Never edit it.

It holds later releases to the calls and to the shapes of their results, and not to the numbers.
They may add columns at the end of a table, kinds of warning, options and printed lines.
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
LEVELS = [0.25, 0.5, 0.75]
NEW = {"x": [0, 1], "z": [0, 0], "site": ["a", "b"]}
ESTIMATE = "mean sd lower upper"
PREDICTION = "mean lower upper"
DECISIONS = "decision outcome statistic limit rows"
COMMAND = "import runpy; runpy.run_module('sph_stan', run_name='__main__')"
SHORT = "--chains 2 --warmup 100 --draws 200 --seed 1 --cores 1"


def shaped(table, rows, columns):
    names = columns.split()
    return len(table) == rows and table.columns[: len(names)].tolist() == names


def findings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    ours = (each.message for each in caught if isinstance(each.message, sph.DataWarning))
    return {message.kind: message for message in ours}


@pytest.fixture(scope="module")
def clean():
    rng, rows = np.random.default_rng(0), np.arange(120)
    frame = pd.DataFrame(rng.normal(size=(120, 2)), columns=["x", "z"])
    frame = frame.assign(site=list("abc") * 40, firm=rows // 10, year=2000 + rows % 10)
    frame["y"] = 1 + 2 * frame["x"] + rng.normal(size=120)
    frame["by_firm"] = frame["y"] + rng.normal(size=12)[frame["firm"]]
    frame["side"] = np.select([frame["y"] < -2, frame["y"] > 4], ["left", "right"], "none")
    frame["held"] = frame["y"].clip(-2, 4)
    return frame.assign(amount=np.exp(frame["y"] / 4), study=rows, se=rng.uniform(0.5, 1, 120))


@pytest.fixture(scope="module")
def plain(clean):
    return sph.fit(FORMULA, clean, **QUICK | {"draws": 500})


@pytest.fixture(scope="module")
def several(clean):
    return sph.fit_quantiles(FORMULA, clean, quantiles=LEVELS, **QUICK | {"draws": 200})


@pytest.fixture
def command(clean, tmp_path, run_python):
    clean.to_csv(tmp_path / "data.csv", index=False)

    def run(*words, flags=""):
        return run_python(COMMAND, *words, *flags.split(), cwd=tmp_path).stdout

    return run


@pytest.mark.parametrize(
    "options",
    [
        {"quantile": 0.75},
        {"quantile": 0.5, "prior": "spike_slab"},
        {"quantile": 0.25, "engine": "stanli"},
        *({"limits": limits} for limits in ((-2, None), (None, 4), (-2, 4))),
        {"censored": "side", "loss": "l2"},
        *({"method": method} for method in ("auto", "posterior", "adjusted", "sandwich", "hac")),
        {"method": "cluster", "cluster": "firm"},
        {"cluster": ["firm", "year"]},
        {"se": "se"},
        {"ar": 1, "series": "firm"},
        {"ar": 2, "series": "firm", "time": "year"},
    ],
    ids=lambda options: ",".join(options),
)
def test_options(clean, options):
    fit = sph.fit(FORMULA, clean, **QUICK | {"draws": 200}, **options)
    assert fit.coef.index.tolist() == TERMS
    assert shaped(fit.summary(), 5, ESTIMATE)
    assert fit.draws("coef").shape == fit.draws("coef", method="posterior").shape == (2, 200, 5)


def test_several_quantiles(several):
    assert list(several.fits) == several.coef.columns.tolist() == LEVELS
    assert several.coef.index.tolist() == TERMS
    assert isinstance(several.fits[0.5], sph.Fit)
    assert shaped(several.fits[0.5].predict(NEW), 2, PREDICTION)
    for summary in (several.summary(), several.summary(level=0.9, cluster="firm")):
        assert shaped(summary, 15, ESTIMATE)
        assert summary.loc[0.5].index.tolist() == TERMS
    lines = several.predict(NEW)
    assert (len(lines), lines.columns.tolist()) == (2, LEVELS)
    assert lines.iloc[0].is_monotonic_increasing
    for tests in (several.anova(), several.anova(cluster="firm")):
        assert shaped(tests, 4, "df statistic p")
        assert tests.index[:3].tolist() == ["x", "z", "site"]
    assert several.plot().axes and several.plot(terms=["x"]).axes
    assert str(several)


def test_saving_quantiles(several, tmp_path):
    several.save(tmp_path / "fits.nc")
    for same in (sph.load(tmp_path / "fits.nc"), pickle.loads(pickle.dumps(several))):
        pd.testing.assert_frame_equal(same.predict(NEW), several.predict(NEW))


def test_censoring(clean):
    fit = sph.fit("held ~ x", clean, limits=(-2, 4), **QUICK)
    for kind in ("mean", "response", "observed"):
        assert shaped(fit.predict(NEW, kind=kind), 2, PREDICTION)
    assert len(fit.outliers()) == len(fit.residuals) == fit.nobs == 120
    cells = clean["held"].astype(str).replace({"-2.0": "<-2", "4.0": ">4"})
    assert sph.fit("held ~ x", clean.assign(held=cells), **QUICK).nobs == 120


def test_meta_analysis(clean):
    fit = sph.fit("y ~ x + (1 | study)", clean[:30], se="se", **QUICK)
    assert fit.groups().index.tolist() == [("study", "Intercept")]
    assert len(fit.group_effects("study")) == 30


def test_panels(clean):
    formula, ahead = "by_firm ~ x + (1 | firm)", clean.query("year == 2009").assign(year=2010)
    timed = sph.fit(formula, clean, ar=1, time="year", **QUICK)
    assert timed.draws("ar").shape == (2, 100, 1)
    assert shaped(timed.predict(ahead, kind="response"), 12, PREDICTION)
    in_order = sph.fit("by_firm ~ x + C(firm)", clean, ar=1, series="firm", **QUICK)
    assert shaped(in_order.predict(ahead, forecast=True), 12, PREDICTION)
    clustered = sph.fit(formula, clean, cluster="firm", **QUICK)
    assert shaped(clustered.hypothesis("x > 0"), 1, f"{ESTIMATE} probability df")


def test_formulas(clean):
    fit = sph.fit("diff(y) ~ lag(x) + lag(z, 2)", clean, series="firm", time="year", **QUICK)
    assert fit.coef.index.tolist() == ["Intercept", "lag(x)", "lag(z, 2)"]
    assert fit.predict(clean[:10])["mean"][2:].notna().all()
    fit = sph.fit("diff(log(amount)) ~ lag(x)", clean, **QUICK)
    assert fit.predict({"lag(x)": [0, 1]})["mean"].notna().tolist() == [True, True]
    assert sph.fit("y ~ qlogis(pnorm(x)) + qnorm(plogis(z))", clean, **QUICK).coef.size == 3


def test_means_and_effects(plain):
    for choice in ({}, {"level": 0.9, "method": "sandwich"}, {"cluster": "firm"}):
        means = plain.means(by="site", at={"x": 0}, **choice)
        assert shaped(means, 3, ESTIMATE)
        assert shaped(means.contrasts(), 3, f"{ESTIMATE} probability")
        assert shaped(plain.effects(variables="x", by="site", **choice), 3, ESTIMATE)
    assert plain.means("site").index.tolist() == ["a", "b", "c"]
    assert len(plain.means(["site", "x"], {"x": [0, 1]})) == 6
    assert (len(plain.effects()), len(plain.effects(["x", "site"]))) == (4, 3)
    assert shaped(plain.hypothesis(["exp(x) - 1", "z / x", "abs(z) < 1"]), 3, ESTIMATE)
    assert plain.intervals(method="auto").shape == (5, 2)
    assert plain.plot("line", terms=["x"], by="site").axes


@pytest.mark.parametrize("response", ["log(amount)", "sqrt(amount)"])
def test_the_original_scale(clean, response):
    fit = sph.fit(f"{response} ~ x + site", clean, **QUICK)
    for kind in ("mean", "response"):
        assert shaped(fit.predict(NEW, kind=kind, original_scale=True), 2, PREDICTION)
    assert shaped(fit.means("site", original_scale=True), 3, ESTIMATE)
    assert shaped(fit.effects("x", original_scale=True), 1, ESTIMATE)


def test_tables(plain, several):
    named = sph.table({"centre": plain, "median": several.fits[0.5]})
    assert named.columns.tolist() == ["centre", "median"]
    assert set(TERMS) <= set(named.index)
    short = sph.table([plain, plain], terms=["x"], level=0.9)
    assert (short.shape[1], "x" in short.index, "z" in short.index) == (2, True, False)
    assert sph.table(several).shape[1] == 3
    for text in (named.to_latex(), named.to_html(), named.to_markdown()):
        assert "centre" in text


def test_a_fit_says_what_it_did(clean, plain):
    spoilt, fits = clean.copy(), []
    spoilt.loc[5, "y"], spoilt.loc[9, "x"] = 1234567.8, -999
    found = findings(lambda: fits.append(sph.fit(FORMULA, spoilt, **QUICK)))
    assert 9 in list(found["missing_code"].rows)
    assert 5 in list(found["cut_off"].rows)
    assert fits[0].outliers().loc[[9, 5], "reason"].tolist() == ["code", "cut_off"]
    decisions = fits[0].decisions()
    assert shaped(decisions, len(decisions), DECISIONS)
    assert any(9 in list(rows) for rows in decisions["rows"])
    steps = plain.steps()
    assert len(steps) and shaped(steps, len(steps), "updates acceptance")


def test_the_other_workflows_take_the_new_options(clean):
    X, y = clean[["x", "z"]], clean["y"]
    for options in ({"quantile": 0.75}, {"limits": (-2, None)}, {"method": "sandwich"}):
        assert sph.fit_arrays(X, y, **QUICK, **options).coef.size == 3
        assert sph.SPHRegressor(draws=100, random_state=1, **options).fit(X, y).coef_.shape == (2,)
    forecasts = sph.backtest(clean[["y", "x"]], "y", 1, start=118, quantiles=(0.1, 0.5), **QUICK)
    assert forecasts.index.tolist() == [118, 119]
    assert {"actual", "forecast_0.1", "pinball_0.1", "below_0.1", "forecast_0.5"} <= set(forecasts)


def test_questions_on_the_command_line(command, tmp_path):
    flags = f"""{SHORT} --means site --effects x --by site --original-scale --hypothesis x>0
    --hypothesis exp(x)-1 --decisions choices.csv --save fit.nc --plot line.png --plot-kind line
    --plot-terms x"""
    assert command("fit", "data.csv", "log(amount) ~ x * site", flags=flags)
    assert set(DECISIONS.split()) <= set(pd.read_csv(tmp_path / "choices.csv"))
    assert (tmp_path / "line.png").stat().st_size
    assert "Intercept" in command("table", "fit.nc", "fit.nc")
    for form in ("text", "latex", "html", "markdown"):
        assert "Intercept" in command("table", "fit.nc", flags=f"--format {form} --level 0.9")


def test_quantiles_on_the_command_line(clean, command, tmp_path):
    clean.to_stata(tmp_path / "data.dta", write_index=False)
    flags = f"{SHORT} --quantiles 0.25 0.5 0.75 --csv summary.csv --save fits.nc --plot slopes.png"
    command("fit", "data.dta", "y ~ x", flags=flags)
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert shaped(summary, 6, f"quantile term {ESTIMATE}")
    assert list(sph.load(tmp_path / "fits.nc").fits) == LEVELS
    assert (tmp_path / "slopes.png").stat().st_size


@pytest.mark.parametrize(
    "flags",
    [
        "--quantile 0.75 --method auto",
        "--limits -2 none",
        "--censored side",
        "--se se",
        "--ar 1 --series firm --time year",
    ],
)
def test_options_on_the_command_line(command, tmp_path, flags):
    command("fit", "data.csv", "held ~ x", flags=f"{SHORT} {flags} --csv summary.csv")
    assert pd.read_csv(tmp_path / "summary.csv")["term"].tolist() == ["Intercept", "x"]
