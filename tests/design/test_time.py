"""Time as users write it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.design import from_formula
from sph_stan.design.timeline import timeline
from tests.sampling import fit_and_warnings

MONTHS = pd.date_range("2018-10-01", periods=40, freq="MS")
QUARTERS = pd.date_range("2012-07-01", periods=40, freq="QS")
WEEKS = pd.date_range("2020-09-07", periods=40, freq="7D")
ISO = WEEKS.isocalendar()
HOURS = pd.date_range("2024-03-30", periods=40, freq="h")
# Each has 40 periods in a row, the step that is printed, and the label of the last period.
WRITTEN = {
    "yyyymm": (100 * MONTHS.year + MONTHS.month, "1 month", 202201),
    "yyyy.mm": (MONTHS.year + MONTHS.month / 100, "1 month", 2022.01),
    "yyyy.mm, single": (np.float32(MONTHS.year + MONTHS.month / 100), "1 month", 2022.01),
    "yyyyq": (10 * QUARTERS.year + QUARTERS.quarter, "1 quarter", 20222),
    "yyyyqq": (100 * QUARTERS.year + QUARTERS.quarter, "1 quarter", 202202),
    "yyyy.q": (QUARTERS.year + QUARTERS.quarter / 10, "1 quarter", 2022.2),
    "yyyyww": (100 * ISO["year"].astype(int) + ISO["week"].astype(int), "1 week", 202123),
    "yyyymmdd": (WEEKS.strftime("%Y%m%d").astype(int), "1 week", 20210607),
    "fractions of a year": ((1990 + np.arange(40) / 12).round(3), "0.0833", None),
    "quarters of a year": (1990 + np.arange(40) / 4, "0.25", 1999.75),
    "every fifth year": (1800 + 5 * np.arange(40), "5", 1995),
    "2019Q4": (QUARTERS.to_period("Q").astype(str), "1 quarter", QUARTERS[-1]),
    "Q4 2019": (QUARTERS.to_period("Q").strftime("Q%q %Y"), "1 quarter", QUARTERS[-1]),
    "2019m12": ([f"{d.year}m{d.month}" for d in MONTHS], "1 month", MONTHS[-1]),
    "2019-12": (MONTHS.strftime("%Y-%m"), "1 month", MONTHS[-1]),
    "201912 as text": (MONTHS.strftime("%Y%m"), "1 month", 202201),
    "Dec 2019": (MONTHS.strftime("%b %Y"), "1 month", MONTHS[-1]),
    "2019-W52": (WEEKS.strftime("%G-W%V"), "1 week", WEEKS[-1]),
    "ends of months": (MONTHS - pd.Timedelta(days=1), "1 month", pd.Timestamp("2021-12-31")),
    "six weeks": (pd.date_range("2020", periods=40, freq="42D"), "6 weeks", "2024-06-26"),
    "working days": (pd.bdate_range("2024-01-02", periods=40), "1 working day", "2024-02-26"),
    "hours": (HOURS, "1 hour", HOURS[-1]),
}


def series(times):
    y = np.random.default_rng(0).normal(size=len(times))
    return pd.DataFrame({"when": np.asarray(times), "y": y})


@pytest.mark.parametrize("name", WRITTEN)
def test_periods_in_a_row_are_a_step_apart(name):
    times, step, last = WRITTEN[name]
    table = series(times).drop(index=[20, 39])
    assert from_formula("y ~ 1", table, time="when").panel.times.tolist() == table.index.tolist()
    fit = fit_and_warnings("y ~ 1", table, ar=1, time="when", draws=50)[0]
    assert f"A step of time is {step}" in repr(fit)
    label = fit.forecast(1).index[0]
    if last is None:
        assert label == pytest.approx(times[-1], abs=0.002)
    else:
        assert label == (pd.Timestamp(last) if isinstance(last, str) else last)


@pytest.mark.parametrize("name", ["yyyymm", "yyyyq", "ends of months", "working days"])
def test_an_index_is_read_in_the_same_way(name):
    table = series(WRITTEN[name][0]).drop(index=20)
    design = from_formula("y ~ 1", table.set_index("when"))
    assert timeline(design).times.tolist() == table.index.tolist()


@pytest.mark.parametrize("time", ["ym", "week"])
def test_the_fit_is_that_of_plain_steps(case, time):
    table, options = case("time_codes"), {"ar": 1, "series": "unit", "draws": 300}
    fit, found = fit_and_warnings("y ~ x + lag(x)", table, time=time, **options)
    plain = fit_and_warnings("y ~ x + lag(x)", table, time="t", **options)[0]
    np.testing.assert_array_equal(fit.draws("ar"), plain.draws("ar"))
    assert ("2021-02-09" in str(found.get("uneven_time"))) == (time == "week")
    new = pd.DataFrame({"unit": 3, "x": [0.0, 1.0]})
    np.testing.assert_array_equal(fit.forecast(2, new), plain.forecast(2, new))


def test_a_new_year_follows_december(case):
    table = case("time_codes")
    fit = sph.fit("y ~ x", table.query("ym < 202001"), ar=1, series="unit", time="ym", seed=1)
    january = table.query("ym == 202001")
    carried = fit.predict(january)["mean"] - fit.predict(january, forecast=False)["mean"]
    expected = fit.draws("ar").mean() * fit.residuals[table.query("ym == 201912").index]
    np.testing.assert_allclose(carried, expected, atol=0.1)
    with pytest.raises(sph.InputError, match="201913 of the new rows is not on the grid"):
        fit.predict(january.assign(ym=201913))


@given(st.lists(st.integers(-300, 300), min_size=40, max_size=40))
def test_readings_that_are_a_few_minutes_off_keep_their_hours(seconds):
    table = series(HOURS + pd.to_timedelta(seconds, unit="s")).drop(index=7)
    assert from_formula("y ~ 1", table, time="when").panel.times.tolist() == table.index.tolist()


def test_uneven_visits_keep_their_distances():
    days = [0, 1, 3, 7, 14, 28, 29, 31]
    for times in (days, pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D")):
        assert from_formula("y ~ 1", series(times), time="when").panel.times.tolist() == days


def test_one_stray_time_that_shortens_the_step_is_named():
    times = 1800 + 5 * np.arange(40)
    times[11] += 2
    found = fit_and_warnings("y ~ 1", series(times), ar=1, time="when", draws=50)[1]["uneven_time"]
    assert found.rows == (11,) and "'1857'" in str(found) and "is 1, and not 5" in str(found)


def test_a_step_that_leaves_no_neighbours_is_refused():
    seconds = 1.7e9 + 3600 * np.arange(40) + np.arange(40) % 3
    with pytest.raises(sph.InputError, match="Round time"):
        sph.fit("y ~ 1", series(seconds), ar=1, time="when")


def test_a_lag_of_mostly_numeric_text_is_refused_as_the_column_is(data):
    text = data.assign(x=data["x"].round(2).astype(str).mask(data.index == 4, "3.1x"))
    for formula in ("y ~ x", "y ~ lag(x)", "y ~ lag(lag(x))"):
        with pytest.raises(sph.InputError, match="'3.1x'"):
            from_formula(formula, text)
    assert from_formula("y ~ lag(g)", data).columns == ("lag(g)[T.b]", "lag(g)[T.c]")


@pytest.mark.parametrize("role", ["series", "cluster", "array", "group", "afterwards"])
def test_two_spellings_of_a_unit_are_warned_of(case, role, tmp_path):
    table = case("time_codes")
    table["firm"] = ("firm " + table["unit"].astype(str)).mask(table.index == 5, "Firm 0")
    if role == "afterwards":
        fit_and_warnings("y ~ x", table, draws=100)[0].save(tmp_path / "fit.nc")
        with pytest.warns(sph.DataWarning, match="'firm 0' and 'Firm 0' in firm"):
            sph.load(tmp_path / "fit.nc").vcov(cluster="firm")
        return
    options = {
        "series": {"series": "firm", "time": "t", "ar": 1},
        "cluster": {"cluster": "firm"},
        "array": {"cluster": table["firm"].to_numpy()},
    }.get(role, {})
    formula = "y ~ x" + " + (1 | firm)" * (role == "group")
    fit, found = fit_and_warnings(formula, table, draws=100, **options)
    assert "'Firm 0'" in str(found["similar_levels"]) and "'Firm 0'" in repr(fit)


@given(st.integers(1, 400), st.sampled_from(["MS", "ME", "QS", "7D", "B", "h"]))
def test_one_long_gap_leaves_the_step_alone(gap, frequency):
    dates = pd.date_range("1970", periods=gap + 60, freq=frequency).delete(slice(30, 30 + gap))
    design = from_formula("y ~ 1", pd.DataFrame({"y": np.arange(60.0)}, dates))
    assert np.diff(timeline(design).times).tolist() == [1] * 29 + [gap + 1] + [1] * 29


def test_a_mistyped_time_that_ends_the_series_is_named(data):
    table = data.assign(year=1920 + np.arange(len(data)))
    assert "uneven_time" not in fit_and_warnings("y ~ 1", table, ar=1, time="year")[1]
    table.loc[table["year"] == 1939, "year"] = 1993
    assert "1993" in str(fit_and_warnings("y ~ 1", table, ar=1, time="year")[1]["uneven_time"])
