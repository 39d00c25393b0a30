"""Group terms and wide factors as a user meets them."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.cli import main
from sph_stan.design import from_formula
from sph_stan.design.compact import CompactMatrix

FORMULA = "y ~ x + w + (x | g)"


@pytest.fixture(scope="module")
def panel():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(24), 8)
    table = pd.DataFrame({"g": g, "x": rng.normal(size=g.size), "w": rng.normal(size=24)[g]})
    effects = rng.normal(size=(24, 2)) * [1.5, 0.7]
    table["y"] = 1 + (2 + effects[g, 1]) * table["x"] + table["w"] + effects[g, 0]
    return table.assign(y=table["y"] + rng.normal(size=g.size), h=np.arange(g.size) % 4)


@pytest.fixture(scope="module")
def clean(panel):
    return sph.fit(FORMULA, panel, seed=1)


@pytest.fixture(scope="module")
def spoiled(panel):
    y = panel["y"] + 40 * (panel["g"] == 3) + 1e6 * (panel.index % 25 == 7)
    return sph.fit(FORMULA, panel.assign(y=y), seed=1)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("(1 | g)", {"g": (("Intercept",), (0,))}),
        ("(x | g)", {"g": (("Intercept", "x"), (0, 0))}),
        ("(0 + x | g)", {"g": (("x",), (0,))}),
        ("(x - 1 | factor(g))", {"g": (("x",), (0,))}),
        ("(x || g)", {"g": (("Intercept", "x"), (0, 1))}),
        ("(1 | g) + (0 + x + w | g)", {"g": (("Intercept", "x", "w"), (0, 1, 1))}),
        ("(1 | g/h)", {"g": (("Intercept",), (0,)), "g:h": (("Intercept",), (0,))}),
        ("(1 | g:h)", {"g:h": (("Intercept",), (0,))}),
    ],
)
def test_the_forms_of_lme4(panel, terms, expected):
    design = from_formula(f"y ~ x + {terms}", panel)
    assert design.terms == ["Intercept", "x"]
    assert {g.name: (g.terms, g.sets) for g in design.groupings} == expected


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + 1 | g", {}, "own brackets"),
        ("y ~ x * (1 | g)", {}, "own brackets"),
        ("y ~ (1 | g + h)", {}, r"Grouping by g \+ h"),
        ("y ~ (1 | p | g)", {}, "one bar"),
        ("y ~ ar1(x | g)", {}, r"ar1\(x \| g\) is not supported"),
        ("y ~ (1 | g) + (x | g)", {}, "'Intercept' varies by 'g' in two"),
        ("y ~ (0 | g)", {}, "nothing varies"),
        ("y ~ (1 | one)", {}, "only the level 1"),
        ("y ~ (1 | id)", {}, "one row in every level"),
        ("y ~ (x | pair)", {}, "more rows than its 2 varying terms"),
        ("y ~ (1 | gap)", {"missing": "raise"}, "The group 'gap' is missing in row 0"),
        ("w ~ (1 | g)", {}, "constant within levels"),
        ("y ~ x", {"scale": "~ (1 | g)"}, "mean's formula"),
    ],
)
def test_what_is_not_fitted_is_refused_by_name(panel, formula, options, message):
    table = panel.assign(one=1, id=panel.index, gap=panel["g"].where(panel.index > 0))
    with pytest.raises(sph.InputError, match=message):
        sph.fit(formula, table.assign(pair=panel.index // 2), **options)


def test_what_has_no_meaning_with_groups_is_refused(panel, clean, fit):
    with pytest.raises(sph.InputError, match="group terms"):
        sph.mode(FORMULA, panel)
    with pytest.raises(sph.InputError, match="group terms"):
        clean.intervals(method="sandwich")
    with pytest.raises(sph.InputError, match="no group terms"):
        fit.groups()
    with pytest.raises(sph.InputError, match="one of 'g'"):
        clean.group_effects("h")
    with pytest.warns(sph.DataWarning, match="already give each level"):
        sph.fit("y ~ C(h) + (1 | h)", panel, draws=20_000, seed=1)


def test_wild_rows_and_a_wild_group_move_nothing_and_are_reported(panel, clean, spoiled):
    assert clean.converged and spoiled.converged
    assert (abs(spoiled.coef - clean.coef) < 0.5 * clean.summary()["sd"]).all()
    assert spoiled.groups()["sd"].to_numpy() == pytest.approx(clean.groups()["sd"], rel=0.15)
    assert spoiled.group_effects("g").query("flagged").index.unique("level").tolist() == [3]
    assert set(spoiled.outliers().query("flagged").index) >= set(panel.index[7::25])
    assert not spoiled.outliers()["flagged"][(panel["g"] == 3) & (panel.index % 25 != 7)].any()
    assert "1 of 24 levels of g were discounted as outlying (3)" in repr(spoiled)
    assert not clean.group_effects("g")["flagged"].any()


def test_predictions_for_known_levels_new_ones_and_the_population(panel, clean):
    new = pd.DataFrame({"x": 1.0, "w": 0.0, "g": [5, 99, None]})
    both, population = clean.predict(new), clean.predict(new.drop(columns="g"), groups=False)
    line = clean.coef["Intercept"] + clean.coef["x"]
    own = clean.group_effects("g").loc[5, "mean"].sum()
    assert both["mean"][:2].tolist() == pytest.approx([line + own, line])
    assert both.loc[2].isna().all() and population["mean"].tolist() == pytest.approx([line] * 3)

    sd = [clean.draws(f"g: sd({term})") for term in ("Intercept", "x")]
    spread = sd[0] ** 2 + sd[1] ** 2 + 2 * sd[0] * sd[1] * clean.draws("g: cor(Intercept, x)")
    variance = spread.mean() + clean.draws()[..., :2].sum(axis=-1).var()
    assert both["upper"][1] - both["lower"][1] == pytest.approx(3.92 * variance**0.5, rel=0.06)
    pd.testing.assert_frame_equal(clean.predict(new[1:2]), both[1:2])
    pd.testing.assert_frame_equal(clean.predict(panel), clean.predict())
    pd.testing.assert_frame_equal(clean.predict(panel, groups=False), clean.predict(groups=False))
    assert clean.predict(new[:1].assign(g="5"))["mean"][0] == pytest.approx(line + own)
    with pytest.raises(sph.InputError, match="groups=False"):
        clean.predict(new.drop(columns="g"))


@pytest.mark.parametrize(
    "labels",
    [
        lambda g: g + 2**60,
        lambda g: g / 8,
        lambda g: pd.Timestamp("2020-01-01") + pd.to_timedelta(g, "D"),
        lambda g: pd.Categorical(g, range(30)),
        lambda g: g.map("site {:02}".format),
    ],
)
def test_labels_of_any_kind_give_one_fit_and_survive_saving(panel, clean, labels, tmp_path):
    table = panel.assign(g=labels(panel["g"]))
    found = sph.fit(FORMULA, table, seed=1)
    pd.testing.assert_series_equal(found.coef, clean.coef)
    found.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sph.load(tmp_path / "fit.nc").predict(table), clean.predict())


def test_a_grouped_fit_is_saved_whole_and_reaches_arviz(spoiled, tmp_path):
    spoiled.save(tmp_path / "fit.nc")
    for again in (sph.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(spoiled))):
        assert repr(again) == repr(spoiled)
        pd.testing.assert_frame_equal(again.group_effects(), spoiled.group_effects())
    effect = spoiled.to_arviz()["posterior"]["g_effect"].sel(g_level=3, g_term="Intercept")
    assert float(effect.mean()) == pytest.approx(spoiled.group_effects()["mean"][3, "Intercept"])
    assert spoiled.loo().pareto_k.size == spoiled.nobs
    assert spoiled.refit_without_outliers().nobs < spoiled.nobs


def test_a_term_of_the_levels_is_tested_on_their_degrees_of_freedom(panel):
    table = sph.fit("y ~ x + w + (1 | g)", panel, seed=1).anova()
    assert round(table["df_error"]["w"]) == 22 and table["df_error"]["x"] > 150


@pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"contamination": "learn", "scale": "~ x", "offset": "w"},
        {"prior": sph.Ridge(sd="learn"), "resolution": 1},
        {"prior": "spike_slab", "draws": 2000},
    ],
)
def test_the_engines_agree(panel, options):
    table = panel[panel["g"] < 10].round({"y": 0})
    check = sph.cross_check("y ~ x + w + (1 | g)", table, engine="stanli", seed=1, **options)
    assert check.agree, check
    assert "<log g: sd(Intercept)>" in check.table.index


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@settings(max_examples=5)
@given(st.integers(-40, 40), st.integers(-40, 40))
def test_units_do_not_matter(panel, y_power, x_power):
    a, b = 2.0**y_power, 2.0**x_power
    first = sph.fit(FORMULA, panel, draws=50, seed=1)
    second = sph.fit(FORMULA, panel.assign(y=a * panel["y"], x=b * panel["x"]), draws=50, seed=1)
    assert (second.groups()["sd"] / [a, a / b]).tolist() == pytest.approx(first.groups()["sd"])


def test_the_command_line(panel, tmp_path, capsys):
    panel.to_csv(tmp_path / "in.csv", index=False)
    more = ["--seed", "1", "--group-effects", str(tmp_path / "out.csv")]
    assert main(["fit", str(tmp_path / "in.csv"), FORMULA, *more]) == 0
    assert "<g: sd(x)>" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out.csv").groupby(["group", "term"]).size().tolist() == [24, 24]


@pytest.fixture(scope="module")
def units():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"unit": np.arange(12_000) % 1500, "x": rng.normal(size=12_000)})
    return table.assign(y=table["x"] + table["unit"] % 7 + rng.normal(size=12_000))


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
def test_a_wide_factor_is_never_dense_and_prints_as_one_line(units, tmp_path):
    sph.fit("y ~ x + C(unit)", units.query("unit < 50"), draws=20, seed=1)  # compiles
    tracemalloc.start()
    found = sph.fit("y ~ x + C(unit)", units, chains=2, draws=50, seed=1)
    found.save(tmp_path / "fit.nc")
    predicted, text = sph.load(tmp_path / "fit.nc").predict(units), repr(found)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000 * 1500 * 8 / 3
    assert "C(unit): 1,499 coefficients" in text and len(text.splitlines()) < 20
    assert found.coef["x"] == pytest.approx(1, abs=0.04)
    assert predicted["mean"].to_numpy() == pytest.approx(found.fitted)


def test_a_wide_factor_keeps_a_huge_real_effect_and_drops_wild_rows(units):
    table = units.query("unit < 60")
    y = table["y"] + 1e4 * (table["unit"] == 7) + 1e6 * (np.arange(len(table)) % 47 == 5)
    found = sph.fit("y ~ x + C(unit)", table.assign(y=y), seed=1)
    assert found.coef["C(unit)[T.7]"] == pytest.approx(1e4, abs=2)
    assert found.outliers()["flagged"][y > 5e5].all()
    with pytest.warns(sph.DataWarning, match="Collinear"):
        sph.fit("y ~ x + I(unit^2) + C(unit)", table, seed=1)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=4), st.integers(0, 99))
def test_a_folded_matrix_acts_as_its_dummies(dummies, seed):
    rng = np.random.default_rng(seed)
    held = [rng.integers(-1, count, 6) if count else rng.normal(size=6) for count in dummies]
    parts = [
        values[:, None] == np.arange(count) if count else values[:, None]
        for values, count in zip(held, dummies, strict=True)
    ]
    folded, dense = (
        CompactMatrix(1.0 * np.column_stack(held), tuple(dummies)),
        1.0 * np.hstack(parts),
    )
    coef, columns = rng.normal(size=(dense.shape[1], 2)), rng.integers(dense.shape[1], size=3)
    np.testing.assert_array_equal(np.asarray(folded[1:4]), dense[1:4])
    np.testing.assert_array_equal(folded[:, columns], dense[:, columns])
    np.testing.assert_allclose(folded @ coef, dense @ coef, atol=1e-12)
