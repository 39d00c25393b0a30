"""The pictures that hold a fit against its data show the right numbers, legibly."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import sph_stan as sph
from sph_stan.reports.plot_data import picture
from sph_stan.workflows.result import analysis_of
from tests.truth import error_distribution

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")


def numbers(fit, kind, terms=None):
    return picture(analysis_of(fit), kind, terms)


def quick(formula, table, **options):
    return sph.fit(formula, table, draws=250, seed=1, **options)


@pytest.mark.parametrize("change", [{"a": 1e-3}, {"y": 1.0}], ids=["units", "effects"])
def test_slopes_a_thousandfold_apart_can_both_be_read(table, change):
    rows = table.assign(a=table["a"] * change.get("a", 1))
    rows["y"] += 2000 * table["a"] * change.get("y", 0)
    fit = quick("y ~ a + b", rows)
    axes = fit.plot("coef").axes[0]
    drawn = axes.lines[-1].get_xdata()
    assert (np.sign(drawn) == [1, -1]).all()
    assert np.abs(drawn).min() > 0.15 * np.ptp(axes.get_xlim())
    labels = [text.get_text().split() for text in axes.child_axes[0].get_yticklabels()]
    printed, steps = [float(words[0]) for words in labels], 1.0
    if len(axes.get_xticks()) > 1:  # then a number must be where its point is
        assert_allclose(printed, drawn, rtol=0.01)
        steps = np.array([float(words[-1]) for words in labels])
    assert_allclose(printed, fit.coef.iloc[1:] * steps, rtol=0.01)


def test_the_map_has_both_cutoffs_and_labels_apart(table):
    rows = table.set_axis([f"a long name {i}" for i in table.index])
    rows.iloc[:8, [0, 1, 4]] = [30.0, 30.0, 1e6] + np.arange(8)[:, None] / 100
    fit = quick("y ~ a + b", rows)
    figure = fit.plot("outliers")
    figure.draw_without_rendering()
    axes, found = figure.axes[0], fit.outliers()
    assert {text.get_text() for text in axes.texts} == set(rows.index[:8])
    boxes = [Text.get_window_extent(text) for text in axes.texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(axes.bbox.count_contains(box.corners()) == 4 for box in boxes)
    assert ((found["leverage"] > axes.lines[0].get_xdata()[0]) == found["high_leverage"]).all()
    assert [line.get_ydata()[0] for line in axes.lines[1:]] == [-2.5, 2.5]
    sigma = np.sqrt(np.mean(fit.draws("sigma") ** 2))
    assert_allclose(numbers(fit, "outliers")["residual"], fit.residuals / sigma)


@pytest.mark.parametrize(("loss", "alpha"), [("sph", 0.5), ("l1", None), ("l2", None)])
def test_the_qq_plot_has_the_laws_quantiles(table, loss, alpha):
    found = numbers(quick("y ~ a + b", table, loss=loss, alpha=alpha), "qq")
    places = [0, 1, 30, 100]
    positions = (np.array(places) + 0.5) / len(table)
    expected = error_distribution(loss, alpha).ppf(positions)
    assert_allclose(found["expected"][places], expected, rtol=1e-4)


def test_the_checks_pass_a_right_model_and_fail_a_wrong_one():
    rng, n = np.random.default_rng(0), 400
    x = rng.normal(size=n)
    wild = rng.normal(size=n) + 1e9 * (np.arange(n) < 20)
    for errors, right in ((wild, True), (4 * rng.choice([-1, 1], n) + rng.normal(size=n), False)):
        # The default would give its predictions even these errors' shape.
        fit = quick("y ~ x", {"x": x, "y": x + errors}, contamination="auto" if right else 0)
        qq, check = numbers(fit, "qq"), numbers(fit, "predictive")
        inside = (qq["lower"] < qq["observed"]) & (qq["observed"] < qq["upper"])
        assert (inside.mean() > 0.9) == right
        assert ("outliers" in qq["note"]) == right
        curves = np.column_stack([check["observed"], check["replicated"]])
        gaps = np.abs(curves - check["replicated"].mean(axis=1, keepdims=True)).sum(axis=0)
        assert (gaps[0] < gaps[1:].max()) == right


@pytest.mark.parametrize("name", ["a", "b", "g"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ bs(a, df=4) * g + b + I(b^2) + offset(c)",
        "y ~ 0 + g + g:a + poly(b, 2)",
        "y ~ g + I(a * b) + exp(a):b",
    ],
)
def test_the_line_is_the_prediction_for_a_typical_row(table, formula, name, tmp_path):
    rows = table.iloc[:119]
    quick(formula, rows).save(tmp_path / "fit.nc")
    fit = sph.load(tmp_path / "fit.nc")
    found = numbers(fit, "line", name)
    typical = rows[["a", "b", "c"]].median().to_dict() | {"g": rows["g"].mode()[0]}
    new = pd.DataFrame(typical | {name: found["levels"] or found["grid"]})
    assert_allclose(found["band"], fit.predict(new))
    moved = fit.predict(pd.DataFrame(typical | {name: rows[name]}))["mean"] + fit.residuals
    assert_allclose(found["y"][~found["beyond"]], moved[~found["beyond"]])
    assert fit.plot("line", terms=name).axes[0].get_xlabel() == name


def test_the_line_has_a_curve_for_each_level(table):
    fit = quick("y ~ a * g + b", table[:119])
    lines = {line.get_label(): line.get_xydata() for line in fit.plot("line", by="g").axes[0].lines}
    for level in "uvw":
        a, drawn = lines[f"g = {level}"].T
        new = pd.DataFrame({"a": a, "g": level, "b": table["b"][:119].median()})
        assert_allclose(drawn, fit.predict(new)["mean"])
    assert len(picture(analysis_of(fit), "line", ["g"], "b")["curves"]) == 3


def test_a_wrong_cell_does_not_squeeze_the_line(table):
    rows = table.assign(a=np.exp(table["a"]))
    rows.loc[3, "y"] = 1e8
    found = numbers(quick("y ~ log(a)", rows), "line", "a")
    assert (found["predictor"], found["response"]) == ("a", "y")
    assert found["beyond"][3]
    assert found["y"].max() < 3 * table["y"].max()


@pytest.mark.parametrize(
    ("formula", "terms", "words"),
    [
        ("y ~ a + b", ["a", "b"], "one predictor"),
        ("y ~ a + b", "aa", "Did you mean 'a'"),
        ("y ~ 1", None, "has none"),
    ],
)
def test_a_line_that_would_be_wrong_is_refused(table, formula, terms, words):
    with pytest.raises(sph.InputError, match=words):
        quick(formula, table).plot("line", terms=terms)


@pytest.mark.parametrize("kind", ["coef", "outliers", "qq", "predictive", "line"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ g", {}),
        ("y ~ a + b", {"ar": 2}),
        ("y ~ a", {"scale": "~ g", "contamination": "learn"}),
    ],
    ids=["factor", "ar", "scale"],
)
def test_each_is_drawn_for_other_models(table, formula, options, kind):
    figure = quick(formula, table, **options).plot(kind)
    figure.draw_without_rendering()
    assert np.isfinite(figure.axes[0].dataLim.get_points()).all()


def test_whole_terms_have_one_bar_each(table):
    fit = quick("y ~ a + g", table, prior=sph.SpikeSlab(by="term"))
    found = numbers(fit, "inclusion")
    assert found["terms"] == ["a", "g"]
    assert_allclose(found["inclusion"], fit.inclusion.iloc[:2])
