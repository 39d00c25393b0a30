import io

import pytest
from numpy.testing import assert_allclose

import sph_stan as sph


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


@pytest.mark.filterwarnings("error")  # such as matplotlib's that a layout has collapsed
@pytest.mark.parametrize(
    "kind",
    ["coef", "inclusion", "outliers", "qq", "predictive", "line", "residuals", "trace", "loss"],
)
def test_every_picture_stays_small_at_4000_terms(wide_fit, kind):
    figure = drawn(wide_fit.plot(kind))
    assert figure.get_figheight() < 12
    assert all(axes.has_data() for axes in figure.axes)


def test_the_coefficient_plot_shows_the_summary(fit):
    axes = drawn(fit.plot("coef")).axes[0]
    table = fit.summary().drop("Intercept")
    assert [label.get_text() for label in axes.get_yticklabels()] == list(table.index)
    assert_allclose(axes.lines[-1].get_xdata(), table["mean"])
    ends = [segment[:, 0] for segment in axes.collections[0].get_segments()]
    assert_allclose(ends, table[["lower", "upper"]])


@pytest.mark.filterwarnings("error")
def test_long_and_odd_names_are_drawn(table):
    x = table[["a", "b"]].set_axis(["very " * 60 + "long", r"$\bad{ in US$"], axis=1)
    labels = drawn(sph.fit_arrays(x, table["y"], seed=1).plot()).axes[0].get_yticklabels()
    assert labels[0].get_text().endswith("long")
    assert len(labels[0].get_text()) <= 40


@pytest.mark.parametrize(
    ("kind", "terms", "words"),
    [("pie", None, "'trace'"), ("inclusion", None, "spike_slab"), ("coef", ["aa"], "mean 'a'")],
)
def test_impossible_pictures_are_refused(fit, kind, terms, words):
    with pytest.raises(sph.InputError, match=words):
        fit.plot(kind, terms=terms)


@pytest.mark.filterwarnings("error")
def test_the_caterpillar_shows_each_level_in_order(table):
    g = table.index % 12
    fit = sph.fit("y ~ a + b + (a | k)", table.assign(k=g, y=table["y"] + 40 * (g == 5)), seed=1)
    effects = fit.group_effects().xs("Intercept", level="term").sort_values("mean")
    axes = drawn(fit.plot("groups")).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == list(map(str, effects.index))
    ends = [segment[:, 0] for segment in axes.collections[0].get_segments()]
    assert_allclose(ends, effects[["lower", "upper"]])
    for kind in ("coef", "outliers", "qq", "predictive", "line", "residuals", "trace", "loss"):
        assert drawn(fit.plot(kind)).axes[0].has_data()
