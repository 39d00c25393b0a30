"""Absorbed fixed effects, beside pyfixest and the same model with dummies."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sph_stan as sph
from sph_stan.cli import main
from studies.absorbed import FORMULA, OPTIONS, simulated, spoiled
from tests.sampling import LIMIT, STAN_ENGINES, assert_same_moments, fit_and_warnings

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
MONTE_CARLO = LIMIT / np.sqrt(8000)  # in sds, of the mean of a fit's independent draws


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    table = simulated(rng, 300, 8).sample(frac=0.85, random_state=0).sort_index()
    return table.assign(state=table["unit"] % 60, w=rng.lognormal(0, 0.5, len(table)))


@pytest.fixture(scope="module")
def absorbed(panel):
    return sph.fit(FORMULA, panel, seed=1, **OPTIONS)


def feols(*arguments, **options):
    import pyfixest

    return pyfixest.feols(*arguments, **options)


@pytest.mark.parametrize(
    ("absorb", "cluster", "weights"),
    [
        (["unit", "year"], "unit", {}),
        (["unit", "year"], "state", {"weights": "w"}),
        (["unit", "year"], "unit", {"sampling_weights": "w"}),
        (["unit", "state:year"], "state", {}),
        (["unit", "year"], None, {}),
    ],
)
def test_the_mean_is_pyfixests(panel, absorb, cluster, weights):
    options = {"absorb": absorb, "cluster": cluster, "estimand": "mean", "seed": 1}
    ours = sph.fit(FORMULA, panel, **options, **weights)
    effects, vcov = " + ".join(absorb).replace(":", "^"), {"CRV1": cluster} if cluster else "hetero"
    theirs = feols(f"{FORMULA} | {effects}", panel, vcov, weights="w" if weights else None)
    assert ours.nobs == len(theirs.resid())
    assert ((ours.coef - theirs.coef()).abs() < MONTE_CARLO * theirs.se()).all()
    # CR2 and fixest's factor differ by about the clusters' leverage, and G / (G - 1) is 1.017.
    assert_allclose(ours.summary()["sd"], theirs.se(), rtol=0.03)


def test_two_ways_of_clustering_are_pyfixests():
    rng, table = np.random.default_rng(0), simulated(np.random.default_rng(1), 100, 80)
    table["x"] = rng.normal(size=(100, 1)).repeat(80) * np.tile(rng.normal(size=80), 100)
    table["y"] += table["x"] * (rng.normal(size=100)[table["unit"]] + np.sin(table["year"]))
    ours = sph.fit("y ~ x", table, absorb="unit + year", cluster=["unit", "year"], estimand="mean")
    theirs = feols("y ~ x | unit + year", table, {"CRV1": "unit + year"})
    assert_allclose(ours.summary()["sd"], theirs.se(), rtol=0.05)


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.integers(1, 3))
def test_any_factors_give_the_fitted_values_of_their_dummies(seed, count):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.integers([25, 8, 3], size=(120, 3)), columns=[*"abc"])
    table = table.assign(x=rng.normal(size=120), y=rng.normal(size=120) + table["a"] * table["b"])
    fit = sph.fit("y ~ x", table, absorb=[*"abc"][:count], estimand="mean", seed=1)
    used = table.loc[fit.fitted.index]
    dummies = pd.get_dummies(used[[*"abc"][:count]].astype(str)).to_numpy(float)
    net = used["y"] - fit.coef["x"] * used["x"]
    exact = net - dummies @ np.linalg.lstsq(dummies, net, rcond=None)[0]
    assert_allclose(fit.residuals, exact, atol=1e-5)


@pytest.mark.parametrize("periods", [2, 8])
@pytest.mark.parametrize("fault", ["slip in y", "slip in x", "code in y", "code in x"])
def test_slips_and_codes_leave_the_default_where_it_was(fault, periods):
    table = simulated(rng := np.random.default_rng(2), 1600 // periods, periods)
    clean = sph.fit(FORMULA, table, seed=1, **OPTIONS).summary()
    fit = sph.fit(FORMULA, dirty := spoiled(table, fault, rng), seed=1, **OPTIONS)
    assert ((fit.coef - clean["mean"]).abs() < clean["sd"]).all()
    assert_allclose(fit.summary()["sd"], clean["sd"], rtol=0.15)
    theirs = feols(f"{FORMULA} | unit + year", dirty).coef()
    assert ((theirs - clean["mean"]).abs() > clean["sd"]).any()


def test_large_units_with_trends_of_their_own_keep_their_rows():
    rng, (unit, year) = np.random.default_rng(0), np.divmod(np.arange(800), 16)
    size, growth = rng.lognormal(0, 1.2, 50)[unit], rng.normal(0.06, 0.01, 50)[unit]
    y = size * np.exp(growth * year + 0.02 * rng.normal(size=800))
    table = {"y": y, "unit": unit, "year": year, "law": 1.0 * (unit == 3) * (year > 7)}
    fit, warned = fit_and_warnings("y ~ law", table, **OPTIONS)
    assert fit.outliers("probability")["flagged"].mean() < 0.005
    assert warned["rare_level"].terms == ("law",)


def test_two_periods_a_unit_keep_their_scale_and_their_rows():
    table = simulated(rng := np.random.default_rng(3), 1000, 2)
    table["y"] = table["x"] + table["unit"] % 7 + rng.normal(size=2000)
    fit = sph.fit(FORMULA, table, seed=1, **OPTIONS)
    new = fit.predict(table.iloc[:50], kind="response")
    # A new response also carries the error of its unit's effect, which has two rows.
    assert_allclose((new["upper"] - new["lower"]).mean(), 2 * 1.96 * np.sqrt(1.5), rtol=0.1)
    assert fit.outliers()["flagged"].mean() < 0.005


def test_singletons_disconnected_sets_and_nesting_are_counted(panel):
    extra = panel.iloc[:5].assign(unit=[900, 900, 901, 901, 902], year=[90, 91, 90, 91, 0])
    table = pd.concat([panel, extra.assign(state=70)], ignore_index=True)
    fit = sph.fit(FORMULA, table, absorb=["unit", "year", "state"], seed=1)
    printed = " ".join(repr(fit).split())
    assert fit.nobs == len(table) - 1
    for words in ("1 singleton", "unit and year form 2 disconnected", "unit is nested in state"):
        assert words in printed
    assert fit.predict(table.iloc[:2].assign(year=[0, 90]))["mean"].isna().tolist() == [False, True]


def test_a_term_that_the_effects_absorb_is_named_and_left_out(panel):
    fit, warned = fit_and_warnings("y ~ x + I(2 * state)", panel, **OPTIONS)
    assert list(fit.coef.index) == ["x"]
    assert "state" in str(warned["absorbed_term"])
    with pytest.raises(sph.InputError, match="absorb every term"):
        sph.fit("y ~ state", panel, **OPTIONS)


def test_predictions_are_the_slopes_and_the_effects(panel, absorbed):
    effects = [absorbed.group_effects(k)["mean"].droplevel("term") for k in ("unit", "year")]
    line = panel[["law", "x"]] @ absorbed.coef
    line += effects[0][panel["unit"]].to_numpy() + effects[1][panel["year"]].to_numpy()
    assert_allclose(absorbed.predict(panel)["mean"], line)
    with pytest.warns(sph.DataWarning, match="unit"):
        assert absorbed.predict(panel.iloc[:1].assign(unit=-1))["mean"].isna().all()


def test_it_survives_saving_and_the_command_line(panel, absorbed, tmp_path):
    panel.to_csv(tmp_path / "panel.csv", index=False)
    flags = ["--absorb", "unit", "--absorb", "year", "--cluster", "unit", "--seed", "1", "--save"]
    assert main(["fit", str(tmp_path / "panel.csv"), FORMULA, *flags, str(tmp_path / "f.nc")]) == 0
    loaded = sph.load(tmp_path / "f.nc")
    assert_allclose(loaded.summary(), absorbed.summary(), rtol=1e-4)
    assert_allclose(loaded.predict(panel), absorbed.predict(panel), rtol=1e-6)


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_stan_samples_the_same_posterior(panel, engine):
    options = {"absorb": ["unit", "year"], "sampling_weights": "w", "draws": 1000, "seed": 1}
    both = (sph.fit(FORMULA, panel[:300], engine=name, **options) for name in ("gibbs", engine))
    assert_same_moments(*both, ["law", "x"])


def test_autoregression_has_no_nickell_bias():
    from studies import panels

    table = panels.simulated(np.random.default_rng(0), 1000, 5)
    phi = sph.fit("y ~ x", table, absorb="unit", ar=1, series="unit", seed=1).draws("ar")
    assert abs(phi.mean() - 0.6) < LIMIT * phi.std() < 0.15


def test_a_quantile_follows_the_spread():
    rng, unit = np.random.default_rng(0), np.arange(8000) // 200
    x = rng.uniform(0, 2, unit.size)
    table = {"x": x, "unit": unit, "y": unit + (1 + x) * rng.normal(size=unit.size)}
    found = sph.fit("y ~ x", table, absorb="unit", quantile=0.75, seed=1).summary().loc["x"]
    assert abs(found["mean"] - 0.6745) < 3 * found["sd"] < 0.2


def test_too_many_dummies_for_a_sandwich_are_absorbed():
    table = simulated(np.random.default_rng(0), 1500, 3)
    fit = sph.fit(f"{FORMULA} + C(unit) + C(year)", table, cluster="unit", estimand="mean", seed=1)
    theirs = feols(f"{FORMULA} | unit + year", table, {"CRV1": "unit"})
    assert_allclose(fit.summary().loc[["law", "x"], "sd"], theirs.se(), rtol=0.02)


def test_dummies_that_few_movers_leave_disconnected_are_absorbed():
    table = simulated(rng := np.random.default_rng(0), 400, 4)
    moved = rng.random(len(table)) < 0.01
    table["firm"] = np.where(moved, rng.integers(40, size=len(table)), table["unit"] // 10)
    fit = sph.fit("y ~ x + C(unit) + C(firm)", table, cluster="unit", estimand="mean", seed=1)
    theirs = feols("y ~ x | unit + firm", table, {"CRV1": "unit"})
    assert_allclose(fit.summary()["sd"], theirs.se(), rtol=0.02)


def test_an_event_study_tests_its_leads_and_plots_its_levels_in_order(panel):
    table = panel.assign(event=np.where(panel["unit"] % 2, panel["year"] - 4, -1))
    fit = sph.fit("y ~ x + C(event, ref=-1)", table, estimand="mean", seed=1, **OPTIONS)
    leads = [name for name in fit.coef.index if "[T.-" in name]
    b, v = fit.coef[leads], fit.vcov().loc[leads, leads]
    joint = fit.hypothesis([f"`{name}`" for name in leads], joint=True).iloc[0]
    assert joint["df"] == 3
    assert joint["statistic"] == pytest.approx(b @ np.linalg.solve(v, b) / 3, rel=0.02)
    figure = fit.plot("coef", terms="event")
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert [int(label.split()[0]) for label in labels] == [*range(-4, 4)]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | unit + year", r"absorb=\['unit', 'year'\]"),
        ("y ~ 1 | unit | x ~ w", "Instrumental variables"),
        ("y ~ 1 + [x ~ w]", "Instrumental variables"),
    ],
)
def test_other_packages_spellings_get_their_own_message(panel, formula, message):
    with pytest.raises(sph.InputError, match=message):
        sph.fit(formula, panel)


def test_the_printed_fit_names_the_columns_that_cost_rows(panel):
    table = panel.assign(x=panel["x"].mask(panel.index < 3), unit=panel["unit"].shift(-1))
    printed = " ".join(repr(sph.fit(FORMULA, table, seed=1, **OPTIONS)).split())
    assert f"missing values of x ({np.sum(panel.index < 3)}), unit (1)" in printed
