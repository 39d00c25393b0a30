"""Rows that an ordinary explanation accounts for are kept, and close calls are told."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import sph_stan as sph
from sph_stan.numerics.dispersion import fit_log_spread
from sph_stan.numerics.johnson import Johnson, fit_johnson
from studies import simulate
from tests.sampling import discounted, fit_and_warnings
from tests.screening.test_bad_rows import from_r

N = 300


def imperfect(kind, seed):
    rng = np.random.default_rng(seed)
    x, z, e = rng.normal(size=(3, N))
    group = np.arange(N) % 10 == 0
    errors = {
        "skewed": np.exp(e),
        "unequal spread": e * np.exp(0.8 * x),
        "noisy level": e * (1 + 7 * group),
        "curved": e + 1.5 * x**2,
        "subgroup": e + 4 * (rng.random(N) < 0.3),
        "mass": e + 20,
    }[kind]
    y = (x + errors) * (rng.random(N) > 0.3 * (kind == "mass"))
    return pd.DataFrame({"y": y, "x": x, "z": z, "level": 1.0 * group, "g": np.arange(N) % 25})


KINDS = ("skewed", "unequal spread", "noisy level", "curved", "subgroup", "mass")
MODELS = {
    "ridge": ("", {}),
    "selection": ("", {"prior": "spike_slab"}),
    "weights": ("", {"weights": np.linspace(1, 2, N)}),
    "ar": ("", {"ar": 1}),
    "groups": (" + (1 | g)", {}),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", KINDS)
def test_imperfect_data_keep_their_rows_and_lose_a_typo(kind, model):
    more, options = MODELS[model]
    lost = 0
    for seed in range(4):
        table = imperfect(kind, seed)
        table.loc[101, "y"] = 3000.0
        out = discounted("y ~ x + z + level" + more, table, **options)
        assert 101 in out
        lost += len(out) - 1
    assert lost <= 0.005 * 4 * N


def test_a_skewed_series_keeps_its_shocks():
    rng = np.random.default_rng(0)
    y = np.zeros(400)
    for row, shock in enumerate(rng.lognormal(size=399), 1):
        y[row] = 0.3 * y[row - 1] + shock
    assert len(discounted("y ~ 1", {"y": y}, ar=1)) <= 2


def test_a_wide_selection_has_a_wild_part_for_heavy_tails_and_none_for_skew():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(150, 100))).add_prefix("x")
    signal = 5 * table.iloc[:, :3].sum(axis=1)
    outcomes = []
    for errors in (simulate.errors(rng, 150, "t1")[0], rng.lognormal(size=150)):
        fit = fit_and_warnings("y ~ .", table.assign(y=signal + errors), prior="spike_slab")[0]
        assert fit.selected() == ["x0", "x1", "x2"]
        outcomes.append(fit.decisions().set_index("decision").loc["outlier_component", "outcome"])
    assert outcomes == ["added", "none"]
    assert fit.outliers()["flagged"].sum() <= 1


def test_skewed_delays_keep_their_rows(case):
    assert len(discounted("delay ~ hour", case("skewed_delays"))) <= 3


def test_the_catholic_provinces_stay():
    data, _ = from_r("swiss", "datasets", "Fertility ~ .")
    fit = fit_and_warnings("Fertility ~ .", data)[0]
    assert not fit.outliers()["flagged"].any()
    assert fit.coef["Catholic"] == pytest.approx(0.104, abs=0.01)


def test_an_ordinary_row_does_not_decide_a_close_call(case):
    slopes = []
    for data in (case("cliff"), case("cliff").drop(index=141)):
        fit, found = fit_and_warnings("y ~ a + b + c + f", data)
        slopes.append(fit.coef["a"])
        assert found["predicted_outliers"].terms == ("a",)
        assert "are all at high 'a'" in str(found["predicted_outliers"])
        assert "'a' is 0.7" in str(found["predicted_outliers"])
        assert set(fit.outliers().query("flagged")["reason"]) == {"leverage"}
    assert slopes == pytest.approx([0.77, 0.77], abs=0.03)


@pytest.mark.parametrize("scatter", [0.1, 0.3, 1.0])
def test_a_far_cluster_is_judged_alike_whatever_its_scatter(scatter):
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    far = np.arange(200) < 20
    x, noise = np.where(far, 10 + x / 10, x), np.where(far, scatter * noise, noise)
    assert not discounted("y ~ x", {"x": x, "y": x + noise})
    assert discounted("y ~ x", {"x": x, "y": x + noise + 15 * far}) == list(range(20))
    fit, found = fit_and_warnings("y ~ x", {"x": x, "y": x + noise + 6 * far}, draws=300)
    assert not fit.outliers()["flagged"].any()
    assert "are kept, but discounting them is credible too" in str(found["rival_fit"])


def test_the_printed_fit_says_what_the_discounted_rows_share():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=300), "site": list("abcde") * 60})
    wrong = (table["site"] == "c") & (table.index < 50)
    table["y"] = table["x"] + rng.normal(size=300) + 40 * wrong
    text = " ".join(repr(fit_and_warnings("y ~ x + site", table, draws=300)[0]).split())
    assert "They are all above the line, and all in 'site[T.c]'." in text


@pytest.mark.parametrize(
    ("formula", "power", "term"),
    [
        ("y ~ z + x", 2, "I(x^2)"),
        ("y ~ poly(x, 2)", 3, "I(x^3)"),
        ("y ~ x", 3, "I(x^3)"),
        ("y ~ x + (1 | g)", 2, "I(x^2)"),
    ],
)
def test_a_missing_curve_is_named_and_its_term_cures_it(formula, power, term):
    table = imperfect("subgroup", 0)
    table["y"] = table["x"] ** power + np.random.default_rng(1).normal(size=N)
    found = fit_and_warnings(formula, table, draws=300)[1]["missing_curve"]
    assert found.terms == ("x",)
    assert "s(x)" in found.advice
    for cure in (term, "s(x)"):
        assert "missing_curve" not in fit_and_warnings(f"{formula} + {cure}", table, draws=300)[1]


@settings(max_examples=20)
@given(st.floats(0.05, 1.2), st.floats(-3, 3))
def test_johnsons_law_is_scipys(tail, skew):
    law, errors = Johnson(1.0, 2.0, tail, skew), np.linspace(-3, 9, 13)
    width = 2.0 / (tail * np.cosh(skew))
    theirs = stats.johnsonsu(-skew / tail, 1 / tail, 1.0 - width * np.sinh(skew), width)
    seen = theirs.pdf(errors) > 1e-200
    assert law.log_density(errors)[seen] == pytest.approx(theirs.logpdf(errors[seen]), rel=1e-6)
    half = integrate.quad(lambda e: np.exp(law.log_density(np.array(e))), 1.0, np.inf)[0]
    assert half == pytest.approx(0.5, abs=1e-4)


def test_the_generous_model_finds_a_lognormal_and_a_spread():
    x, idle, e = np.random.default_rng(0).normal(size=(3, 20_000))
    law = fit_johnson(np.exp(0.8 * e), 1.2)
    assert (law.centre, law.scale, law.tail) == pytest.approx((1, 0.8, 0.8), abs=0.03)
    gamma = fit_log_spread(np.column_stack([x, idle]), np.abs(e) * np.exp(0.5 * x))
    assert gamma == pytest.approx([0.5, 0], abs=4 * 0.76 / np.sqrt(x.size))


def test_a_small_mass_far_from_the_line_is_kept_and_named_but_copied_records_are_not():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, N))
    table = pd.DataFrame({"x": x, "y": np.where(np.arange(N) < 20, 0, 100 + 10 * (x + e))})
    fit, found = fit_and_warnings("y ~ x", table, draws=300)
    assert not fit.outliers()["flagged"][:20].any()
    assert found["point_mass"].rows == tuple(range(20))
    table.loc[:19, "x"] = 10
    assert discounted("y ~ x", table)[:20] == list(range(20))


def test_a_series_does_not_lose_its_end_in_silence():
    for seed in range(4):
        y = simulate.autoregressive(np.random.default_rng(seed), (100,), 0.5)
        y[-6:] += 20
        fit, found = fit_and_warnings("y ~ 1", {"y": y}, ar=1, draws=300)
        forecast = fit.predict(pd.DataFrame(index=[100], data={"x": 0}))["mean"][100]
        assert forecast > 5 or found["discounted_end"].rows == tuple(range(94, 100))


def test_a_skewed_predictor_that_needs_its_log_keeps_its_rows_and_is_told_so():
    size, e = np.random.default_rng(0).normal(size=(2, N))
    fit, found = fit_and_warnings("y ~ x", {"x": np.exp(size), "y": size + e / 3}, draws=300)
    assert fit.outliers()["flagged"].sum() <= 2
    assert "s(x)" in found["missing_curve"].advice
    with pytest.warns(sph.DataWarning, match=r"log\(x\)"):  # where a smooth is not possible
        sph.fit_arrays({"x": np.exp(size)}, size + e / 3, draws=300, seed=1)
