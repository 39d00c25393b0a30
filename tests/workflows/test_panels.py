import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.cli import main
from studies.panels import simulated
from tests.sampling import fit_and_warnings

GROUPED = "y ~ x + (1 | unit)"


@pytest.fixture(scope="module")
def table():
    return simulated(np.random.default_rng(0), 45, 10)


@pytest.fixture(scope="module")
def fit(table):
    return sph.fit(GROUPED, table, ar=1, time="time", seed=1)


def test_the_order_of_the_rows_and_the_kind_of_time_do_not_matter(table, fit):
    months = pd.date_range("2001-01-31", periods=10, freq="ME")[table["time"]]
    shuffled = table.assign(time=months).sample(frac=1, random_state=0)
    for data, options in [
        (shuffled, {"time": "time"}),
        (table.sort_values("time", kind="stable"), {}),
    ]:
        other = sph.fit(GROUPED, data, ar=1, seed=1, **options)
        assert other.draws("ar").mean() == pytest.approx(fit.draws("ar").mean(), abs=0.01)
    assert "AR(1) errors in 45 series" in repr(fit) and fit.nobs == len(fit.loo().pareto_k)


@pytest.mark.parametrize("formula", [GROUPED, "y ~ x + C(unit)", "y ~ x + C(unit) + C(time)"])
def test_spikes_become_gaps_and_a_shock_is_kept(table, fit, formula):
    spoilt, spikes = table.copy(), [0, 14, 29, 205]
    spoilt.loc[spikes, "y"] += 15
    spoilt.loc[303:309, "y"] += 6 * 0.6 ** np.arange(7)
    other = fit_and_warnings(formula, spoilt, ar=1, series="unit")[0]
    assert other.outliers().query("flagged")["reason"].to_dict() == dict.fromkeys(
        spikes, "additive"
    )
    assert other.draws("ar").mean() == pytest.approx(fit.draws("ar").mean(), abs=0.06)


def test_each_series_is_forecast_from_its_own_end(table, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    new = pd.DataFrame({"unit": [3, 7, 3, 7, 99], "time": [12, 10, 10, 4, 10], "x": 0.0})
    line, phi = fit.predict(new, forecast=False)["mean"], fit.draws("ar").ravel()
    coef, effects = fit.draws().reshape(-1, 2), fit.draws("unit: effects").reshape(-1, 45)
    expected = []
    for unit, steps in [(3, 3), (7, 1), (3, 1)]:
        x, y = table.loc[10 * unit + 9, ["x", "y"]]
        expected.append(np.mean(phi**steps * (y - coef @ [1, x] - effects[:, unit])))
    forecasts = sph.load(tmp_path / "fit.nc").predict(new, kind="response")
    np.testing.assert_allclose(forecasts["mean"] - line, [*expected, 0, 0], atol=1e-9)
    width = forecasts["upper"] - forecasts["lower"]
    assert width[2] == pytest.approx(2 * 1.96, rel=0.15) and width[2] < width[0] < width[4]


def test_without_a_time_a_forecast_is_asked_for(table, fit):
    plain, new = sph.fit(GROUPED, table, ar=1, seed=1), pd.DataFrame({"unit": [3, 7, 3], "x": 0.0})
    with pytest.warns(sph.DataWarning, match="forecast=True"):
        plain.predict(new)
    timed = fit.predict(new.assign(time=[10, 10, 11]))
    pd.testing.assert_frame_equal(plain.predict(new, forecast=True), timed)


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (1 + x | unit)", {"ar": 2, "weights": "w"}),
        ("y ~ x + C(unit)", {"ar": 1, "contamination": "learn"}),
        ("y ~ x + between + (1 | unit)", {"ar": 1, "prior": "spike_slab"}),
    ],
)
def test_the_engines_agree(table, formula, options):
    rows = table["time"] < 8 if "C(" in formula else table["unit"] < 12
    data = (
        table[rows]
        .drop([2, 13])
        .assign(w=lambda d: 1 + d["time"] / 9, between=lambda d: d["unit"] % 3)
    )
    check = sph.cross_check(formula, data, series="unit", time="time", seed=1, **options)
    assert check.agree, check


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        (GROUPED + " + (1 | time)", {}, {}, "needs series="),
        (GROUPED + " + (1 | time)", {}, {"series": "unit"}, "'time', which changes within"),
        (GROUPED, {"time": 1}, {"time": "time"}, "shares its time"),
        (GROUPED, {"time": list("abcdefghij") * 45}, {"time": "time"}, "text has no order"),
        (GROUPED, {}, {"time": "x"}, "even grid"),
        ("y ~ x", {}, {"series": "x"}, "too short"),
        ("y ~ x", {}, {"series": "unit", "method": "hac"}, "method='cluster'"),
    ],
)
def test_what_cannot_be_done_is_named(table, formula, change, options, message):
    with pytest.raises(sph.InputError, match=message):
        sph.fit(formula, table.assign(**change), ar=1, **options)


@pytest.mark.parametrize("formula", [GROUPED, "y ~ x + C(unit)"])
@pytest.mark.parametrize("units", [15, 45])
def test_serial_correlation_within_units_is_warned_of(table, formula, units):
    by_year = table[table["unit"] < units].sort_values("time", kind="stable")
    message = str(fit_and_warnings(formula, by_year)[1]["autocorrelation"])
    assert "cluster='unit'" in message and "ar=1, series='unit'" in message
    independent = simulated(np.random.default_rng(1), units, 10, phi=0.0)
    assert not fit_and_warnings(formula, independent)[1]


def test_clusters_must_hold_whole_levels(table):
    with pytest.raises(sph.InputError, match="within one cluster"):
        sph.fit(GROUPED, table, cluster="time")


def test_only_a_term_that_rests_on_one_cluster_is_named(table):
    fit, found = fit_and_warnings("y ~ x + C(unit)", table, cluster="unit")
    assert not found
    treated = table.assign(law=1.0 * ((table["unit"] == 5) & (table["time"] > 4)))
    assert fit_and_warnings("y ~ x + law + C(unit)", treated, cluster="unit")[1][
        "rare_level"
    ].terms == ("law",)
    with pytest.warns(sph.DataWarning):
        assert fit.anova(cluster=table["unit"] % 2).loc["x", "df_error"] == 1


def test_two_way_clusters_are_no_narrower_than_either_way(case):
    fit = sph.fit("y ~ x", case("twoway_cluster"), seed=1)
    both = fit.vcov(cluster=["firm", "year"])
    for one in ("firm", "year"):
        assert np.linalg.eigvalsh(both - fit.vcov(cluster=one)).min() > -1e-12


def test_four_pairs_have_the_degrees_of_freedom_of_the_paired_test():
    pairs = {
        "y": [1.0, 2.1, 4.2, 4.9, 7.7, 9.3, 3.0, 3.4],
        "pair": np.arange(8) // 2,
        "after": [0, 1] * 4,
    }
    fit = fit_and_warnings("y ~ after + (1 | pair)", pairs)[0]
    assert fit.anova().loc["after", "df_error"] == pytest.approx(3)
    assert fit.hypothesis("after > 0")["df"].item() == pytest.approx(3)


def test_a_meta_analysis_resists_a_wild_study(case, tmp_path, capsys):
    studies, formula = case("meta_analysis"), "effect ~ 1 + (1 | study)"
    clean = sph.fit(formula, studies.drop(3), se="se", seed=1)
    studies.loc[3, "effect"] = 9.0
    fit = sph.fit(formula, studies, se="se", seed=1)
    assert fit.outliers().query("flagged").index.tolist() == [3]
    np.testing.assert_allclose(
        fit.summary()[["mean", "sd"]], clean.summary()[["mean", "sd"]], atol=0.015
    )
    studies.to_csv(tmp_path / "studies.csv", index=False)
    flags = ["--se", "se", "--seed", "1", "--save", str(tmp_path / "fit.nc")]
    assert main(["fit", str(tmp_path / "studies.csv"), formula, *flags]) == 0
    assert repr(sph.load(tmp_path / "fit.nc")) == repr(fit) == capsys.readouterr().out.strip()


@pytest.mark.parametrize("other", [{"weights": "se"}, {"loss": "l1"}, {"ar": 1}, {"quantile": 0.5}])
def test_what_known_errors_rule_out(case, other):
    with pytest.raises(sph.InputError, match=f"se= does not work with {next(iter(other))}="):
        sph.fit("effect ~ 1", case("meta_analysis"), se="se", **other)
    with pytest.raises(sph.InputError, match="se must be positive"):
        sph.fit("effect ~ 1", case("meta_analysis"), se=0)
