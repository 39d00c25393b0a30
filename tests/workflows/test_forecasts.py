"""`forecast`, against recursions that are written out from the fit's own draws."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import sph_stan as sph
from sph_stan.cli import main
from tests.sampling import fit_and_warnings

pytestmark = pytest.mark.filterwarnings("error::sph_stan.DataWarning")
SQUARES = {"loss": "l2"}


def fitted(formula, table, **options):
    return fit_and_warnings(formula, table, **options)[0]


def flat(fit, name="coef"):
    draws = fit.draws(name)
    return draws.reshape(draws.shape[0] * draws.shape[1], -1).T


def assert_interval(forecast, centres, sds, level=0.95):
    """Each row's bounds cut the mixture of normals over the draws where they should."""
    tail = (1 - level) / 2
    error = np.sqrt(tail * (1 - tail) / centres.shape[-1])
    for bound, wanted in (("lower", tail), ("upper", 1 - tail)):
        below = stats.norm.cdf(forecast[[bound]].to_numpy(), centres, sds).mean(axis=1)
        assert_allclose(below, wanted, atol=4.5 * error)


@pytest.fixture(scope="module")
def quarterly():
    x, e = np.random.default_rng(0).normal(size=(2, 126))
    table = pd.DataFrame({"x": x, "y": signal.lfilter([1], [1, -0.7], 1 + x + e / 2)})
    table["level"] = 100 * np.exp(table["y"].cumsum() / 100)
    return table.set_axis(pd.period_range("1990Q1", periods=126, freq="Q"))


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"unit": np.repeat(list("abcdefgh"), 15), "year": [*range(2001, 2016)] * 8}
    )
    table["x"] = rng.normal(size=120)
    drive = (
        table["x"].to_numpy().reshape(8, 15)
        + rng.normal(size=(8, 1))
        + rng.normal(size=(8, 15)) / 2
    )
    table["y"] = signal.lfilter([1], [1, -0.5], drive).ravel()
    return table.drop(index=[28, 29]).sample(frac=1, random_state=0)  # b ends two years early


def test_without_lags_it_is_the_prediction_of_the_next_rows(quarterly):
    for options in ({"ar": 1}, {"ar": 2, "loss": "l1"}, {}):
        fit = fitted("y ~ x", quarterly[:120], **options)
        wanted = fit.predict(quarterly[120:124], 0.8, "response")
        for new in (quarterly[120:124], quarterly, {"x": quarterly["x"].to_numpy()[120:124]}):
            pd.testing.assert_frame_equal(fit.forecast(4, new, 0.8), wanted)


@pytest.mark.parametrize("order", [0, 1])
def test_lags_of_the_response_are_carried_forward(quarterly, order):
    fit = fitted("y ~ lag(y) + lag(y, 2) + lag(x)", quarterly[:120], ar=order, **SQUARES)
    (mu, a, b, c), x, y = flat(fit), quarterly["x"].to_numpy(), [*quarterly["y"][117:120]]
    phi = flat(fit, "ar")[0] if order else 0.0
    error, weights = y[2] - (mu + a * y[1] + b * y[0] + c * x[118]), [0.0, 0.0]
    for step in range(6):
        y.append(mu + a * y[-1] + b * y[-2] + c * x[119 + step] + phi ** (step + 1) * error)
        weights.append(a * weights[-1] + b * weights[-2] + phi**step)
    sds = flat(fit, "sigma") * np.sqrt(np.cumsum(np.square(weights[2:]), axis=0))
    forecast = fit.forecast(6, quarterly[120:].assign(y=1e6))  # which it must not look at
    assert_allclose(forecast["mean"], np.mean(y[3:], axis=1))
    assert_interval(forecast, np.array(y[3:]), sds)


@pytest.mark.parametrize(
    "formula",
    [
        "diff(log(level)) ~ lag(diff(log(level)))",
        "I(100 * diff(log(level))) ~ I(lag(log(level)) - log(lag(level, 2)))",
        "I(log(level) - lag(log(level))) ~ lag(diff(log(level)))",
        "log(level) ~ offset(lag(log(level))) + diff(lag(log(level)))",
    ],
)
def test_one_model_gives_one_forecast_of_the_level_however_it_is_written(quarterly, formula):
    growth = np.log(quarterly["level"]).diff().to_frame("g")
    plain = fitted("g ~ lag(g)", growth, **SQUARES)
    (mu, a), paths, weights = flat(plain), [growth["g"].iloc[-1]], [0.0]
    for _ in range(5):
        paths.append(mu + a * paths[-1])
        weights.append(1 + a * weights[-1])
    centres = np.log(quarterly["level"].iloc[-1]) + np.cumsum(paths[1:], axis=0)
    sds = flat(plain, "sigma") * np.sqrt(np.cumsum(np.square(weights[1:]), axis=0))
    forecast = fitted(formula, quarterly, **SQUARES).forecast(5, original_scale=True)
    wanted = np.exp(centres + sds**2 / 2).mean(axis=1)
    assert (abs(forecast["mean"] / wanted - 1) < 4.5 * sds.mean(axis=1) / np.sqrt(8000)).all()
    assert_interval(np.log(forecast), centres, sds)


def test_a_curved_lag_is_averaged_over_the_paths(quarterly):
    fit = fitted("y ~ lag(y) + I(lag(y)^2)", quarterly, **SQUARES)
    (mu, a, b), sigma, last = flat(fit), flat(fit, "sigma")[0], quarterly["y"].iloc[-1]
    first = mu + a * last + b * last**2
    second = mu + a * first + b * (first**2 + sigma**2)
    error = np.std(b * sigma**2) * 2 / np.sqrt(8000) + np.mean(abs(b) * sigma**2) / 60
    assert_allclose(fit.forecast(2)["mean"], [first.mean(), second.mean()], atol=4.5 * error)


def test_the_original_scale_has_the_mean_of_a_lognormal(quarterly):
    table = quarterly.assign(v=np.exp(quarterly["y"] / 2))
    fit = fitted("log(v) ~ 1", table[:120], ar=1, **SQUARES)
    (mu,), (phi,), steps = flat(fit), flat(fit, "ar"), np.arange(1, 7)[:, None]
    centres = mu + phi**steps * (np.log(table["v"].iloc[119]) - mu)
    variances = flat(fit, "sigma") ** 2 * (1 - phi ** (2 * steps)) / (1 - phi**2)
    forecast = fit.forecast(6, original_scale=True)
    assert_allclose(forecast["mean"], np.exp(centres + variances / 2).mean(axis=1), rtol=0.025)
    assert_allclose(forecast.iloc[:, 1:], np.exp(fit.forecast(6).iloc[:, 1:]))
    assert_allclose(fit.predict(table[120:], kind="response", original_scale=True), forecast)
    line = fit.predict(table[120:], original_scale=True)
    assert (line["lower"] < line["mean"]).all() and (line["mean"] < line["upper"]).all()
    assert (line["upper"] < forecast["upper"]).all()


def test_the_original_scale_survives_a_level_that_is_not_known(quarterly):
    fit = fitted("log(level) ~ 1", quarterly, ar=1)
    own = fit.predict(original_scale=True)["mean"]
    assert own.mean() == pytest.approx(quarterly["level"].mean(), rel=0.05)
    ahead = fit.forecast(1, original_scale=True)["mean"].item()
    assert ahead == pytest.approx(quarterly["level"].iloc[-1], rel=0.05)


def test_each_series_of_a_panel_goes_on_from_its_own_end(panel, tmp_path):
    formula = "y ~ lag(y) + year + (lag(y) | unit)"
    fitted(formula, panel, time="year", **SQUARES).save(tmp_path / "fit.nc")
    fit = sph.load(tmp_path / "fit.nc")
    forecast, (mu, a, trend) = fit.forecast(3), flat(fit)
    assert forecast.index.names == ["unit", "year"] and len(forecast) == 24
    effects = flat(fit, "unit: effects").reshape(8, 2, -1)
    for place, (unit, rows) in enumerate(panel.sort_values("year").groupby("unit")):
        (end, y), own = rows[["year", "y"]].iloc[-1], effects[place]
        for year in int(end) + np.arange(1, 4):
            y = mu + own[0] + (a + own[1]) * y + trend * year
            assert forecast.loc[(unit, year), "mean"] == pytest.approx(y.mean())


def test_new_rows_of_a_panel_are_matched_by_series_and_time(panel):
    fit = fitted("y ~ x + C(unit)", panel, ar=1, series="unit", time="year")
    new = pd.DataFrame(
        {"unit": list("cbcbc"), "year": [2017, 2015, 2016, 2014, 2030], "x": range(5)}
    )
    forecast = fit.forecast(2, new.assign(x=new["x"] / 4))
    assert forecast.index.tolist() == [("b", 2014), ("b", 2015), ("c", 2016), ("c", 2017)]
    rows = new.assign(x=new["x"] / 4).loc[[3, 1, 2, 0]]
    assert_allclose(forecast, fit.predict(rows, kind="response"))
    assert_allclose(fit.forecast(2, rows.drop(columns="year")), forecast)


def test_it_starts_after_the_last_response_though_that_row_lacked_its_lag(quarterly):
    holed = quarterly.assign(y=quarterly["y"].mask(np.arange(126) == 124))
    fit = fitted("y ~ lag(y)", holed, **SQUARES)
    forecast = fit.forecast(1)
    assert str(forecast.index[0]) == "2021Q3"
    assert forecast["mean"].item() == pytest.approx(fit.coef @ [1, holed["y"].iloc[-1]])
    with pytest.warns(sph.DataWarning, match="NaN for 2021Q3"):
        assert fitted("y ~ lag(y, 2)", holed).forecast(2)["mean"].isna().tolist() == [True, False]


def test_predict_says_where_a_lag_is_unknown(quarterly):
    fit = fitted("y ~ lag(y)", quarterly[:120])
    with pytest.warns(sph.DataWarning, match=r"'lag\(y\)' for rows 2019Q4, 2020Q2.*forecast\(\)"):
        fit.predict(quarterly[119:123].assign(y=[1.0, np.nan, np.nan, np.nan]))


def test_going_on_from_a_discounted_response_is_warned_of(quarterly):
    fit = fitted("y ~ lag(y)", quarterly.assign(y=quarterly["y"].mask(np.arange(126) == 125, 999)))
    with pytest.warns(sph.DataWarning) as caught:
        fit.forecast(2)
    assert "discounted_end" in [each.message.kind for each in caught]


def test_unlabelled_rows_after_unused_ones_are_warned_of(quarterly):
    fit = fitted("y ~ x", quarterly.assign(y=quarterly["y"].mask(np.arange(126) > 123)), ar=1)
    with pytest.warns(sph.DataWarning, match="last row that it did use"):
        assert str(fit.forecast(1, {"x": [0.0]}).index[0]) == "2021Q1"


@pytest.mark.parametrize(
    ("formula", "options", "arguments", "message"),
    [
        ("y ~ x", {}, (2,), "needs 'x' in the periods to come"),
        ("y ~ lag(x)", {}, (2,), "needs 'x' in the periods to come, for its lag"),
        ("y ~ x", {}, (2, {"x": [1.0, 2, 3]}), "3 rows.*exactly the next 2"),
        ("y ~ 1", {}, (0,), "steps"),
        ("y ~ 1", {}, (10**6,), "100,000 periods"),
        ("y ~ lag(y)", {"quantile": 0.9}, (2,), "quantile="),
        ("y ~ 1", {"scale": "~ lag(y)"}, (2,), "lag of the response in scale"),
        ("y ~ log(lag(y) + 1.5)", {}, (40,), "leave the range"),
        ("I(y * x) ~ lag(y)", {}, (2,), "cannot work it out from the response"),
        ("y ~ 1", {"ar": 1}, (2, None, 0.9, True), "'y' is neither"),
    ],
)
def test_what_cannot_be_forecast_is_named(quarterly, formula, options, arguments, message):
    fit = fitted(formula, quarterly, **options)
    with pytest.raises(sph.InputError, match=message):
        fit.forecast(*arguments)


def test_periods_that_are_absent_or_of_another_series_are_named(quarterly, panel):
    with pytest.raises(sph.InputError, match="no row for '2020Q1'"):
        fitted("y ~ x", quarterly[:120], ar=1).forecast(2, quarterly[121:])
    fit = fitted("y ~ x", panel, ar=1, series="unit", time="year")
    for new, message in [
        ({"unit": ["b"], "year": [2016], "x": [0]}, "no row for 'b at 2014'"),
        ({"unit": ["z"], "year": [2016], "x": [0]}, "has not seen"),
        ({"unit": ["a", "a"], "year": [2016, 2016], "x": [0, 1]}, "same period"),
        ({"year": [2016], "x": [0]}, "names each row's series"),
    ]:
        with pytest.raises(sph.InputError, match=message):
            fit.forecast(1, new)


def test_the_picture_shows_the_forecast(quarterly, panel):
    fit = fitted("diff(log(level)) ~ 1", quarterly, ar=1)
    (axes,) = fit.plot("forecast", steps=5, original_scale=True).axes
    assert_allclose(axes.lines[0].get_ydata(), quarterly["level"][-100:])
    assert_allclose(axes.lines[1].get_ydata(), fit.forecast(5, original_scale=True)["mean"])
    several = fitted("y ~ 1", panel, ar=1, series="unit", time="year")
    assert [axes.get_title() for axes in several.plot("forecast", terms=["c", "a"]).axes] == [
        "c",
        "a",
    ]
    with pytest.raises(sph.InputError, match="for the 'forecast' plot"):
        fit.plot("coef", steps=3)


def test_the_command_line(panel, tmp_path, capsys):
    data, new, out = (str(tmp_path / name) for name in ("data.csv", "new.csv", "out.csv"))
    panel.query("year < 2012").to_csv(data, index=False)
    panel.drop(columns="y").to_csv(new, index=False)
    flags = f"--series unit --time year --seed 1 --forecast 2 --new {new} --forecast-csv {out}"
    flags += f" --plot {tmp_path / 'fan.png'} --plot-kind forecast"
    assert main(["fit", data, "y ~ x + lag(y)", *flags.split()]) == 0
    fit = fitted("y ~ x + lag(y)", panel.query("year < 2012"), series="unit", time="year")
    assert_allclose(pd.read_csv(out, index_col=["unit", "year"]), fit.forecast(2, panel))
    assert "2013" in capsys.readouterr().out and (tmp_path / "fan.png").stat().st_size
    assert main(["fit", data, "y ~ x", "--forecast", "1"]) == 2
    assert "--new FILE" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "ar", "row", "factor"),
    [
        ("level ~ lag(level)", 0, 60, 10),
        ("diff(level) ~ 1", 0, 60, 10),
        ("diff(level, 4) ~ 1", 0, 60, 10),
        ("diff(log(level)) ~ 1", 1, -2, 10),
        ("diff(log(level)) ~ 1", 1, -2, 1.15),
    ],
)
def test_a_slip_counts_as_a_missing_value(quarterly, formula, ar, row, factor):
    warnings.filterwarnings("ignore", "The forecast starts from")
    spoilt, lacking = (pd.DataFrame({"level": 1000 + quarterly["y"].cumsum()}) for _ in range(2))
    spoilt.iloc[row] *= factor
    lacking.iloc[row] = np.nan
    right, found = (
        fitted(formula, table, ar=ar).forecast(8, original_scale="diff" in formula)
        for table in (lacking, spoilt)
    )
    assert (found - right).abs().lt((right["upper"] - right["lower"]) / 10, axis=0).all(axis=None)
