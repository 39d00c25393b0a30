import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sph_stan as sph
from sph_stan.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


@pytest.fixture(scope="module")
def wages():
    rng, n = np.random.default_rng(0), 600
    table = pd.DataFrame({"age": rng.uniform(20, 60, n), "kids": rng.integers(0, 3, n)})
    table["sex"], table["firm"] = rng.choice(["f", "m"], n), np.arange(n) % 40
    table["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    line = 0.03 * table["age"] + 0.3 * (table["sex"] == "m") + rng.normal(0, 0.4, 40)[table["firm"]]
    return table.assign(wage=np.exp(line + rng.normal(0, 0.6, n)))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("log(wage) ~ bs(age, df=4) * sex + C(kids) + day + C(firm)", {}),
        ("log(wage) ~ log(age) * sex + C(kids) + day + (1 | firm)", {"cluster": "firm"}),
        ("log(wage) ~ age + I(age^2):sex + C(kids) + day", {"quantile": 0.8}),
    ],
)
def test_they_are_averages_of_predictions_after_saving(wages, formula, options, tmp_path):
    sph.fit(formula, wages, seed=1, draws=500, **options).save(tmp_path / "fit.nc")
    fit = sph.load(tmp_path / "fit.nc")

    def average(rows=wages, **changes):
        return fit.predict(rows.assign(**changes), groups=False)["mean"].mean()

    assert_allclose(fit.means("sex", {"age": 30})["mean"], [average(sex=s, age=30) for s in "fm"])
    effects, men = fit.effects(["age", "kids", "day"])["mean"], wages[wages["sex"] == "m"]
    slope = (average(age=wages["age"] + 1e-3) - average(age=wages["age"] - 1e-3)) / 2e-3
    assert effects["age", "slope"] == pytest.approx(slope, rel=1e-4)
    assert effects["kids", "2 - 0"] == pytest.approx(average(kids=2) - average(kids=0))
    assert effects["day", "slope"] == pytest.approx(fit.coef["day"], rel=1e-4)
    by_sex = fit.effects("kids", by="sex")["mean"]
    assert by_sex["kids", "1 - 0", "m"] == pytest.approx(
        average(men, kids=1) - average(men, kids=0)
    )
    assert_allclose(fit.effects("day")["sd"], fit.summary().loc["day", "sd"], 1e-3)


def test_a_contrast_of_means_is_the_coefficient(wages):
    fit = sph.fit("log(wage) ~ age + sex", wages, cluster="firm", seed=1)
    found, ends = fit.means("sex").contrasts().loc["m - f"], ["mean", "sd", "lower", "upper"]
    assert_allclose(found[ends], fit.summary().loc["sex[T.m]", ends], rtol=1e-6)


def test_discounted_rows_are_not_averaged_over_and_a_step_has_no_slope(wages):
    coded = wages.assign(age=wages["age"].mask(wages.index < 5, -999))
    fit = sph.fit("log(wage) ~ age + I(age > 40)", coded, seed=1)
    assert fit.means()["mean"].item() == pytest.approx(fit.fitted[5:].mean())
    assert "slope" not in fit.effects().index.unique("contrast")


@pytest.mark.parametrize("response", ["log(y)", "log10(y + 1)", "sqrt(y)"])
def test_the_original_scale_gives_the_mean_whatever_the_wild_rows(response):
    """The errors' spread grows along x, and so does what they add to the mean."""
    rng, n = np.random.default_rng(1), 4000
    x = rng.uniform(0, 1, n)
    inverse = {
        "log(y)": np.exp,
        "log10(y + 1)": lambda v: 10 ** (v / 2.3) - 1,
        "sqrt(y)": np.square,
    }[response]
    y = inverse(4 + x + (0.4 + 0.5 * x) * rng.normal(size=n) + 25 * (np.arange(n) < 40))
    fit = sph.fit(f"{response} ~ x", {"x": x, "y": y}, seed=1, draws=500)
    new, z = np.array([0.2, 0.8]), np.random.default_rng(2).normal(size=(10**6, 1))
    truth = inverse(4 + new + (0.4 + 0.5 * new) * z).mean(axis=0)
    found = fit.predict({"x": new}, original_scale=True)
    sd = (found["upper"] - found["lower"]) / 3.92
    assert (np.abs(found["mean"] - truth) < 3 * sd).all()
    assert (found["mean"][1] - inverse(4.8)) > 3 * sd[1]
    overall, every = fit.means(original_scale=True).iloc[0], np.resize(x[40:], z.shape)
    assert (
        abs(overall["mean"] - inverse(4 + every + (0.4 + 0.5 * every) * z).mean())
        < 3 * overall["sd"]
    )


def test_the_original_scale_averages_over_levels_and_keeps_a_quantile(wages):
    fit = sph.fit("log(wage) ~ age + sex + (1 | firm)", wages, seed=1, draws=500)
    overall = fit.means(original_scale=True).iloc[0]
    assert abs(overall["mean"] - wages["wage"].mean()) < 0.6 * overall["sd"]
    slope = fit.effects("age", original_scale=True)["mean"].item()
    assert slope == pytest.approx(fit.coef["age"] * overall["mean"], rel=0.01)
    tail = sph.fit("log(wage) ~ age", wages, quantile=0.9, seed=1, draws=500)
    ends = tail.predict(wages[:3], original_scale=True)[["lower", "upper"]]
    assert_allclose(ends, np.exp(tail.predict(wages[:3])[["lower", "upper"]]), rtol=1e-5)
    with pytest.raises(sph.InputError, match="'wage' is neither"):
        sph.fit("wage ~ age", wages, draws=500).means(original_scale=True)


def test_memory_does_not_grow_as_rows_times_draws():
    x = np.random.default_rng(0).normal(size=(2, 20_000))
    fit = sph.fit("log(y) ~ x", {"x": x[0], "y": np.exp(x.sum(axis=0))}, seed=1)
    tracemalloc.start()
    fit.effects(), fit.means(original_scale=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 8000 / 10


def test_an_older_file_says_what_it_lacks():
    older = sph.load(Path(__file__).parents[1] / "posterior/saved/format_1_ridge.nc")
    with pytest.raises(sph.InputError, match="earlier release, and lacks the values of"):
        older.effects()


def test_a_hypothesis_takes_ratios_and_functions(fit):
    _, a, b, _ = fit.draws().reshape(-1, 4).T
    table = fit.hypothesis(["exp(a) - 1", "a / b < -2", "a + b"], method=None)
    assert_allclose(table["mean"], [np.mean(np.exp(a) - 1), np.mean(a / b + 2), np.mean(a + b)])
    assert table.loc["a / b < -2", "probability"] == np.mean(a / b < -2)
    with pytest.warns(sph.DataWarning, match="no mean"):
        assert fit.hypothesis("a / (b + 1)")[["mean", "sd"]].isna().all(axis=None)
    robust = fit.hypothesis(["a * 1", "a ^ 1"], method="sandwich")
    assert_allclose(*robust[["lower", "upper"]].to_numpy(), rtol=0.01)


def test_a_table_escapes_its_names(table, fit, tmp_path, capsys):
    odd = "p_&<b>|50%"
    other = sph.fit(f"y ~ a + `{odd}`", table.rename(columns={"b": odd}), cluster="g", seed=1)
    found = sph.table({"plain": fit, "#2": other})
    assert float(found.loc["a", "plain"]) == pytest.approx(fit.coef["a"], abs=0.01)
    assert found.loc["c", "#2"] == "" and found.loc["Intervals", "#2"] == "cluster by g"
    sd = found["#2"].iloc[found.index.get_loc("a") + 1].strip("()")
    assert float(sd) == pytest.approx(other.summary().loc["a", "sd"], rel=0.05)
    assert r"p\_\&\textless{}b\textgreater{}\textbar{}50\% &" in found.to_latex()
    assert "p_&amp;&lt;b&gt;|50%" in found.to_html() and r"p\_\&\<b\>\|50%" in found.to_markdown()
    fit.save(tmp_path / "one.nc"), other.save(tmp_path / "two.nc")
    assert (
        main(["table", str(tmp_path / "one.nc"), str(tmp_path / "two.nc"), "--format", "latex"])
        == 0
    )
    assert capsys.readouterr().out == sph.table({"one": fit, "two": other}).to_latex()


def test_the_command_line_prints_them(wages, tmp_path, capsys):
    wages.to_csv(tmp_path / "wages.csv", index=False)
    flags = ["--means", "sex", "--effects", "age", "--by", "sex", "--hypothesis", "exp(age) - 1"]
    assert (
        main(
            [
                "fit",
                str(tmp_path / "wages.csv"),
                "log(wage) ~ age * sex",
                "--original-scale",
                *flags,
            ]
        )
        == 0
    )
    printed = capsys.readouterr().out
    assert "m - f" in printed and "slope" in printed and "exp(age) - 1" in printed
