from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sph_stan as sph
from sph_stan.cli import main


@pytest.fixture(autouse=True)
def in_a_scratch_folder(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)


def test_it_is_the_same_fit_and_writes_every_output(fit, tmp_path, capsys):
    outputs = ["--csv", "out.csv", "--save", "fit.nc", "--plot", "fit.png"]
    assert main(["fit", "data.csv", "y ~ a + b + c", "--seed", "1", *outputs]) == 0
    assert capsys.readouterr().out.strip() == repr(fit)
    assert_allclose(pd.read_csv("out.csv", index_col="term"), fit.summary())
    assert_allclose(sph.load("fit.nc").draws(), fit.draws())
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_european_spreadsheet_gives_the_same_fit(table, tmp_path, capsys):
    text = "Survey of 2020\n\n" + table.to_csv(sep=";", decimal=",", index=False) + ";;;;\n"
    (tmp_path / "sheet.csv").write_text(text, encoding="utf-16")
    printed = []
    for name in ("data.csv", "sheet.csv"):
        assert main(["fit", name, "y ~ .", "--seed", "1"]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


def test_names_that_look_like_spreadsheet_formulas_stay_text(table):
    table.set_axis(["=a", "+b", "@c", "-g", "y"], axis=1).to_csv("odd.csv", index=False)
    assert main(["fit", "odd.csv", "y ~ .", "--seed", "1", "--csv", "out.csv"]) == 0
    terms = pd.read_csv("out.csv")["term"][1:]
    assert terms.str.startswith("'").all()
    assert len(terms) == 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.csv", "y ~ a"], "absent.csv"),
        (["data.csv", "y ~ aa"], "Did you mean 'a'"),
        (["data.csv", "y ~ a", "--csv", "data.csv"], "already the input"),
        (["data.csv", "y ~ a", "--save", "absent/fit.nc"], "existing folder"),
        (["data.csv", "y ~ a", "--plot", "fit.doc"], "must end in"),
        (["data.csv", "y ~ a", "--scale", "-1"], "scale"),
    ],
)
def test_bad_input_is_named_and_nothing_is_overwritten(arguments, words, tmp_path, capsys):
    before = (tmp_path / "data.csv").read_bytes()
    assert main(["fit", *arguments]) == 2
    assert words in capsys.readouterr().err
    assert (tmp_path / "data.csv").read_bytes() == before


def test_the_demo_fits_real_data_with_stan(capsys):
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("Brownlee", "Stan (", "air_flow"))
    assert "1 of 21 rows were discounted as outliers (10)" in printed
    assert "not converged" not in printed


def test_a_workbook_gives_the_same_fit(table, capsys):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter("book.xlsx") as book:
        table.head(9).to_excel(book, sheet_name="Pilot", index=False)
        table.to_excel(book, sheet_name="Main", index=False, startrow=2, startcol=1)
    printed = []
    for file in (["data.csv"], ["book.xlsx", "--sheet", "Main"]):
        assert main(["fit", *file, "y ~ .", "--seed", "1"]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


def test_a_panels_dates_are_a_trend_and_it_says_so(table, capsys):
    panel = table.assign(day=["2024-01-01", "2024-01-02", "2024-01-05"] * 40)
    panel.rename(columns={"a": "e\u0301"}).to_csv("panel.csv", index=False)
    assert main(["fit", "panel.csv", "y ~ \u00e9 + day", "--seed", "1"]) == 0
    assert "'day' is a trend per day" in capsys.readouterr().err


def test_a_saved_fit_predicts_the_rows_of_a_file(table, capsys):
    data = table.assign(shop=["007", "07", "7", "10"] * 30, y=table["y"] + 20)
    data.to_csv("data.csv", index=False)
    (new := data.drop(columns="y")[1:4]).to_csv("new.csv", index=False, sep=";", decimal=",")
    assert main(["fit", "data.csv", "log(y) ~ a + C(shop)", "--seed", "1", "--save", "fit.nc"]) == 0
    flags = ["--kind", "response", "--original-scale", "--level", "0.8"]
    assert main(["predict", "fit.nc", "new.csv", *flags, "--csv", "out.csv"]) == 0
    expected = sph.load("fit.nc").predict(new, 0.8, "response", original_scale=True)
    assert_allclose(pd.read_csv("out.csv", index_col="row"), expected)
    assert main(["predict", "fit.nc", "new.csv", "--csv", "new.csv"]) == 2
    assert "already the input" in capsys.readouterr().err


@pytest.mark.parametrize("formula", ["log(y) ~ a", "log(y) ~ ."])
def test_predictions_carry_the_columns_asked_for_and_name_their_scale(table, capsys, formula):
    table[["a", "y"]].assign(y=table["y"] + 20).to_csv("data.csv", index=False)
    Path("new.csv").write_text("id,a\n007,0.5\n07,-1.25\n")
    assert main(["fit", "data.csv", formula, "--seed", "1", "--save", "fit.nc"]) == 0
    assert main(["predict", "fit.nc", "new.csv", "--keep", "id", "a", "--csv", "out.csv"]) == 0
    assert "These are predictions of log(y)" in capsys.readouterr().err
    found = pd.read_csv("out.csv", index_col="row", dtype={"id": str})
    assert found["id"].tolist() == ["007", "07"] and found["a"].tolist() == [0.5, -1.25]
    assert_allclose(found.iloc[:, 2:], sph.load("fit.nc").predict({"a": [0.5, -1.25]}))
    assert main(["predict", "fit.nc", "new.csv", "--keep", "ids"]) == 2
    assert "'ids'" in capsys.readouterr().err


def test_the_flags_that_predict_advises_for_a_series_work(table, capsys):
    table[["a", "y"]].to_csv("data.csv", index=False)
    Path("new.csv").write_text("a\n0.5\n-1.25\n")
    assert main(["fit", "data.csv", "y ~ a", "--ar", "1", "--seed", "1", "--save", "fit.nc"]) == 0
    capsys.readouterr()
    assert main(["predict", "fit.nc", "new.csv"]) == 0
    assert "Pass --forecast if these rows directly follow the sample, or --no-forecast to" in (
        capsys.readouterr().err
    )
    for flag, follows in (("--forecast", True), ("--no-forecast", False)):
        assert main(["predict", "fit.nc", "new.csv", flag, "--csv", "out.csv"]) == 0
        assert not capsys.readouterr().err
        expected = sph.load("fit.nc").predict({"a": [0.5, -1.25]}, forecast=follows)
        assert_allclose(pd.read_csv("out.csv", index_col="row"), expected)


def test_the_flag_that_predict_advises_without_a_group_column_works(table, capsys):
    table[["a", "y"]].assign(shop=list("uvwxyz") * 20).to_csv("data.csv", index=False)
    Path("new.csv").write_text("a\n0.5\n-1.25\n")
    assert main(["fit", "data.csv", "y ~ a + (1 | shop)", "--seed", "1", "--save", "fit.nc"]) == 0
    assert main(["predict", "fit.nc", "new.csv"]) == 2
    assert "pass --no-groups for" in capsys.readouterr().err
    assert main(["predict", "fit.nc", "new.csv", "--no-groups", "--csv", "out.csv"]) == 0
    expected = sph.load("fit.nc").predict({"a": [0.5, -1.25]}, groups=False)
    assert_allclose(pd.read_csv("out.csv", index_col="row"), expected)


def test_an_exposure_is_not_taken_for_its_log_in_silence(table, capsys):
    rng = np.random.default_rng(0)
    data = table[["a"]].assign(years=rng.integers(1, 30, len(table)))
    data.assign(y=rng.poisson(data["years"])).to_csv("data.csv", index=False)
    formula, flags = "y ~ a + offset(log(years))", ["--family", "poisson", "--seed", "1"]
    assert main(["fit", "data.csv", formula, *flags, "--save", "fit.nc"]) == 0
    Path("new.csv").write_text("a,n\n0,3\n")
    assert main(["predict", "fit.nc", "new.csv"]) == 2
    assert "pass --offset with the values of log(years)." in capsys.readouterr().err
    assert main(["predict", "fit.nc", "data.csv", "--offset", "years"]) == 0
    assert "'years', but the fit's offset is log(years). Leave out --offset" in (
        capsys.readouterr().err
    )


def test_predictions_of_several_quantiles_name_their_scale(table, capsys):
    table[["a", "y"]].assign(y=table["y"] + 20).to_csv("data.csv", index=False)
    flags = ["--quantiles", "0.25", "0.75", "--seed", "1", "--save", "fit.nc"]
    assert main(["fit", "data.csv", "log(y) ~ a", *flags]) == 0
    capsys.readouterr()
    assert main(["predict", "fit.nc", "data.csv"]) == 0
    note = capsys.readouterr().err
    assert "These are predictions of log(y)" in note and "--original-scale" not in note


@pytest.mark.filterwarnings("ignore:.*are different levels")
@pytest.mark.parametrize("formula", ["y ~ a + g", "y ~ ."])
def test_new_rows_with_only_a_factors_numerals_keep_their_spelling(table, formula):
    levels = np.resize(["007", "7", "A1", "B2", "C3", "D4"], len(table))
    data = table[["a"]].assign(g=levels, y=table["y"] + 5 * (levels == "007"))
    data.to_csv("data.csv", index=False)
    Path("new.csv").write_text("a,g\n0,007\n0,7\n")
    ahead = ["--ar", "1", "--forecast", "2", "--new", "new.csv", "--forecast-csv", "ahead.csv"]
    assert main(["fit", "data.csv", formula, "--seed", "1", "--save", "fit.nc", *ahead]) == 0
    assert main(["predict", "fit.nc", "new.csv", "--csv", "out.csv"]) == 0
    fit, new = sph.load("fit.nc"), pd.DataFrame({"a": [0.0, 0.0], "g": ["007", "7"]})
    assert_allclose(pd.read_csv("out.csv", index_col=0), fit.predict(new, forecast=False))
    assert_allclose(pd.read_csv("ahead.csv", index_col=0), fit.forecast(2, new))
