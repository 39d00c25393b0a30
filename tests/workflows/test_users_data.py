"""Dates, spellings, gaps and failures, from the table to a saved fit."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sph_stan as sph
from sph_stan.cli import main
from sph_stan.design import from_formula
from sph_stan.engines.stan import cmdstan

SHOP = Path(__file__).parents[1] / "cases" / "shop_export.csv"
COMPOSED, APART = "\u00c9vry", "E\u0301vry"
WITH_GAPS = [
    "y ~ ifelse(z > 0, x, 0)",
    "y ~ ifelse(is.na(x), mean(x, na.rm=TRUE), x) + I(is.na(x) + 0)",
    "y ~ ifelse(x > 3 & g == 'a', 1, 0) + ifelse(x > 2 | z < 0, z, k)",
    "y ~ pmax(x, z, na.rm=TRUE) + pmin(k, z, 1)",
    "y ~ ifelse(z > 0, g, 'none')",
    "y ~ ifelse(k > 1, z, NA) + day",
]


def test_a_shops_export_from_the_command_line_to_a_prediction(tmp_path, capsys, case):
    saved = str(tmp_path / "fit.nc")
    formula = "sales ~ week + discount + shop"
    assert main(["fit", str(SHOP), formula, "--seed", "1", "--save", saved]) == 0
    assert "'LYON' and 'Lyon' in shop" in capsys.readouterr().err
    fit = sph.load(saved)
    summary = fit.summary()
    assert list(summary.index[3:]) == ["shop[T.Lyon]", f"shop[T.{COMPOSED}]"]
    slopes = summary.loc[["week", "discount"]]
    assert (abs(slopes["mean"] - [3, 12]) < 3 * slopes["sd"]).all()

    expected = fit.coef.to_numpy() @ [1, 19905, 10, 0, 1]
    for week, discount, shop in [
        ("2024-07-01", "10%", APART),
        (pd.Timestamp(2024, 7, 1), 10, COMPOSED),
    ]:
        new = {"week": week, "discount": discount, "shop": shop}
        assert_allclose(fit.predict(new)["mean"], expected)
    assert fit.predict(case("shop_export"))["mean"].notna().all()
    with pytest.raises(sph.InputError, match=r"in \$, and the fit is in %"):
        fit.predict(new | {"discount": "$10"})


@pytest.mark.parametrize("dtype", [object, "category"])
def test_unicode_forms_are_one_level(dtype):
    towns = pd.Series([COMPOSED, "Lyon", APART, "Lyon"], dtype=dtype)
    design = from_formula("y ~ g", {"y": [1, 3, 2, 5], "g": towns})
    assert design.columns == (f"g[T.{COMPOSED}]",)
    assert_array_equal(design.x[:, 0], [1, 0, 1, 0])
    assert_array_equal(design.labels["g"], [0, 1, 0, 1])


@pytest.mark.parametrize(("fitted", "typed"), [(COMPOSED, APART), (APART, COMPOSED)])
def test_either_form_names_a_level(fitted, typed):
    data = {"y": [1, 3, 2, 5], "g": [fitted, "Lyon"] * 2}
    design = from_formula(f"y ~ C(g, ref='{typed}') + I(g == '{typed}')", data)
    assert_array_equal(design.x[:2], [[0, 1], [1, 0]])
    assert_array_equal(design.encoder.encode({"g": typed}).x, [[0, 1]])


def test_a_stray_space_is_named(table):
    with pytest.warns(sph.DataWarning, match="'u' and 'u ' in g") as caught:
        sph.fit("y ~ a + g", table.replace({"g": {"v": "u "}}), seed=1)
    assert "similar_levels" in [warning.message.kind for warning in caught]


@pytest.fixture
def gappy(data):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.index**2, unit="D")
    return data.assign(
        x=data.x.mask(data.index % 4 == 0), g=data.g.mask(data.index % 5 == 0), day=days
    )


@pytest.mark.filterwarnings("ignore:.*is undefined")
@pytest.mark.skipif(not shutil.which("Rscript"), reason="Rscript is not installed")
def test_gaps_and_dates_give_the_rows_and_columns_of_lm(gappy, tmp_path):
    gappy.to_csv(tmp_path / "gappy.csv", index=False, na_rep="NA")
    code = """rows <- transform(read.csv("gappy.csv"), day = as.Date(day))
        formulas <- commandArgs(TRUE)
        for (k in seq_along(formulas)) {
          x <- model.matrix(lm(formulas[k], rows))
          write.table(x, paste(k), col.names = FALSE, quote = FALSE)
        }"""
    subprocess.run(["Rscript", "-e", code, *WITH_GAPS], cwd=tmp_path, check=True)
    for number, formula in enumerate(WITH_GAPS, 1):
        theirs, design = np.loadtxt(tmp_path / str(number)), from_formula(formula, gappy)
        assert_array_equal(design.positions + 1, theirs[:, 0], err_msg=formula)
        assert_allclose(design.x, theirs[:, 2:], err_msg=formula)
        predicted = design.encoder.encode(gappy).x
        assert_array_equal(predicted[design.positions], design.x)
        assert np.isnan(np.delete(predicted, design.positions, axis=0)).all()


@pytest.mark.filterwarnings("error")
def test_a_gap_that_comes_through_ifelse_is_an_ordinary_missing_value(gappy):
    design = from_formula("y ~ ifelse(z > 0, x, 0)", gappy)
    assert design.n_missing == (gappy.x.isna() & (gappy.z > 0)).sum() > 0
    with pytest.raises(sph.InputError, match="is missing in row"):
        from_formula("y ~ ifelse(z > 0, x, 0)", gappy, missing="raise")
    filled = from_formula("y ~ poly(ifelse(is.na(x), 0, x), 2)", gappy, missing="raise")
    assert np.isfinite(filled.measured).all()
    encoder = from_formula("y ~ ifelse(z > 0 & g == 'a', 1, 0)", gappy).encoder
    assert_array_equal(encoder.encode({"z": [-1, 1], "g": [None, None]}).x, [[0], [np.nan]])


def test_collinear_columns_in_a_perfect_fit_are_named(table):
    exact = table.assign(total=table.a + table.b, y=1 + 2 * table.a - table.b)
    with pytest.raises(sph.InputError, match="columns 'a', 'b', 'total' are collinear"):
        sph.fit("y ~ a + b + c + total", exact, prior="spike_slab", seed=1)


def test_a_cmdstan_that_cannot_compile_gives_way(table, tmp_path, monkeypatch, capsys):
    def fail(program, target):
        raise ValueError("make: g++: No such file or directory")

    monkeypatch.setenv("SPH_STAN_CACHE", str(tmp_path))
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    (tmp_path / "bin").mkdir()
    for name in ("makefile", "bin/stanc", "bin/stanc.exe"):
        (tmp_path / name).touch()
    monkeypatch.setattr(cmdstan, "_compile", fail)
    assert sph.fit("y ~ a", table, engine="stan", seed=1).engine == "stanli"
    assert "C++ compiler. Using the embedded Stan" in capsys.readouterr().err
    with pytest.raises(sph.EngineError, match=r"g\+\+: No such file"):
        sph.fit("y ~ a", table, engine="cmdstan")
