"""The term s(x): its columns, what it refuses, and what a fit reports of it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import sph_stan as sph
from sph_stan.cli import main
from sph_stan.design import from_formula
from sph_stan.numerics.splines import fit_spline
from tests.sampling import discounted, fit_and_warnings


def waves(n=300, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.random(n), "w": rng.normal(size=n), "month": np.arange(n) % 12})
    table = table.assign(g=rng.choice(["a", "b"], n), noise=0.3 * rng.normal(size=n))
    return table.assign(y=np.sin(6 * table["x"]) + table["w"] + table["noise"])


@pytest.fixture(scope="module")
def fit():
    return sph.fit("y ~ w + s(x)", waves(), seed=1)


@settings(max_examples=30)
@given(st.integers(0, 99), st.integers(3, 25), st.floats(0.1, 2), st.sampled_from([None, 7.0]))
def test_the_bends_are_orthogonal_in_the_penalty_and_equally_rough(seed, k, skew, period):
    x = np.random.default_rng(seed).lognormal(0, skew, 200)
    spline = fit_spline(x, k, period)
    ends = "periodic" if period else "natural"
    second = CubicSpline(spline.knots, spline.bends, bc_type=ends)(spline.knots, 2)
    gaps, left, right = np.diff(spline.knots)[:, None], second[:-1], second[1:]
    penalty = ((gaps * (2 * left + right)).T @ left + (gaps * (left + 2 * right)).T @ right) / 6
    np.testing.assert_allclose(penalty / penalty[0, 0], np.eye(len(penalty)), atol=2e-3)
    np.testing.assert_allclose(spline.columns(x).mean(axis=0), 0, atol=1e-9)


@settings(max_examples=20)
@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3))
def test_the_bends_owe_nothing_to_origin_or_units(origin, unit):
    x = waves(80)["x"].to_numpy()
    moved = (x + origin) * unit
    ours, theirs = fit_spline(x, 8).columns(x), fit_spline(moved, 8).columns(moved)
    np.testing.assert_allclose(theirs[:, 1:], ours[:, 1:], atol=1e-6)


def test_a_code_has_no_say_in_the_knots():
    table = waves()
    coded = table.assign(x=table["x"].where(table.index > 5, -999))
    (smooth,), (clean,) = (from_formula("y ~ s(x)", t).smooths for t in (coded, table[6:]))
    np.testing.assert_array_equal(smooth.spline.bends, clean.spline.bends)
    assert discounted("y ~ w + s(x)", coded) == list(range(6))


def test_each_line_is_in_the_design_once():
    design = from_formula("y ~ x * g + s(x, k=4) + s(w, k=3, by=g) + s(w, k=3)", waves())
    assert "x" not in design.columns
    assert [len(smooth.columns) for smooth in design.smooths] == [3, 2, 2]
    assert [smooth.name for smooth in design.smooths] == ["s(x)", "s(w):g[b]", "s(w)"]
    assert np.linalg.matrix_rank(design.x - design.x.mean(axis=0)) == len(design.columns)


def test_the_callers_own_s_comes_first():
    design = from_formula("y ~ s(x)", waves(), context={"s": np.sin})
    assert (design.columns, design.smooths) == (("s(x)",), ())


@pytest.mark.parametrize(
    ("side", "options", "message"),
    [
        ("te(x, w)", {}, r"te\(\) is not supported"),
        ("s(x, w)", {}, "must have one variable"),
        ("s(x, bs='ps')", {}, "bs='ps' is not supported"),
        ("s(g, bs='re')", {}, r"\(1 \| g\)"),
        ("s(x, fx=TRUE)", {}, "'fx' is not supported"),
        ("s(x, by=w)", {}, r"by=C\(w\)"),
        ("s(x):g", {}, "can only be added"),
        ("(s(x) | g)", {}, "can only be added"),
        ("s(x, k=2)", {}, "k must be"),
        ("s(x, period=-1)", {}, "period must be"),
        ("s(I(1 * (x > 0.5)))", {}, "at least 3 distinct values"),
        ("s(y)", {}, "also among the predictors"),
        ("s(x)", {"prior": "adaptive"}, "A smooth does not work with the adaptive prior"),
        ("s(x)", {"prior": sph.Ridge(sd="learn")}, "does not work with a learned ridge"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(side, options, message):
    with pytest.raises(sph.InputError, match=message):
        sph.fit(f"y ~ {side}", waves(), **options)


def test_it_prints_as_one_line_and_anova_has_its_test(fit):
    (line,) = (line for line in repr(fit).splitlines()[1:] if "s(x)" in line)
    assert line.split()[1] == f"{fit.smooths().loc['s(x)', 'edf']:.1f}"
    assert fit.anova().loc["s(x)", "p"] == fit.smooths().loc["s(x)", "p"] < 1e-20
    assert "s(x)[1]" not in sph.table(fit).index


def test_its_degrees_of_freedom_are_the_trace_of_the_hat_matrix():
    table = waves()
    fit = sph.fit("y ~ w + s(x)", table, loss="l2", scale=0.3, seed=1)
    z = np.column_stack([np.ones(300), from_formula("y ~ w + s(x)", table).x])
    penalty = 0.09 * np.exp(-2 * np.median(fit.draws("log_sd(s(x))"))) * (np.arange(11) > 2)
    trace = np.trace(np.linalg.solve(z.T @ z + np.diag(penalty), z.T @ z))
    assert fit.smooths().loc["s(x)", "edf"] == pytest.approx(trace - 2, abs=1e-3)


def test_a_straight_line_gets_about_one_degree_of_freedom():
    fits = (
        sph.fit("w ~ s(y)", waves(seed=j).assign(y=lambda t: t.w + t.noise), seed=1)
        for j in range(5)
    )
    assert 1 < np.median([each.smooths()["edf"].item() for each in fits]) < 1.6


def test_means_and_effects_go_through_it(fit):
    table, at = waves(), np.array([0.25, 0.5, 0.75])
    means = fit.means(at={"x": at, "w": 0})
    assert (np.abs(means["mean"] - np.sin(6 * at)) < 3 * means["sd"]).all()
    slope = fit.effects("x").iloc[0]
    assert abs(slope["mean"] - np.mean(6 * np.cos(6 * table["x"]))) < 3 * slope["sd"]


def test_beyond_the_data_it_is_a_line_and_warns(fit):
    new = pd.DataFrame({"x": [0.5, 1.5, 2.0, 2.5], "w": 0.0})
    with pytest.warns(sph.DataWarning, match="'x' reaches 2.5, .* goes on as a line") as caught:
        line = fit.predict(new)["mean"]
    assert caught[0].message.rows == (1, 2, 3)
    assert line[3] - line[2] == pytest.approx(line[2] - line[1])
    with pytest.warns(sph.DataWarning, match="goes on as a line"):
        fit.means(at={"x": -1})


def test_a_cycle_of_months_has_twelve_steps_and_repeats():
    table = waves().assign(y=lambda t: np.cos(t["month"] * np.pi / 6) + t["noise"])
    fit = sph.fit("y ~ s(month, bs='cc')", table, seed=1)
    line = fit.predict(pd.DataFrame({"month": [3, 15, -9, 0, 6]}))["mean"]
    np.testing.assert_allclose(line[:3], line[0])
    np.testing.assert_allclose(line[2:], [0, 1, -1], atol=0.15)
    assert "period of 12." in repr(fit)


def test_a_sharp_peak_keeps_its_rows_and_asks_for_a_larger_k():
    table = waves().assign(y=lambda t: 6 * np.exp(-(((t["x"] - 0.5) / 0.02) ** 2)) + t["noise"])
    assert discounted("y ~ s(x)", table) == []
    assert "k=40" in fit_and_warnings("y ~ s(x)", table)[1]["small_k"].advice
    assert "small_k" not in fit_and_warnings("y ~ s(x, k=80)", table)[1]


@pytest.mark.parametrize("seed", range(4))
def test_an_outlier_at_an_end_does_not_bend_the_curve(seed):
    table = waves(40, seed)
    table.loc[end := table["x"].idxmax(), "y"] += 12
    assert discounted("y ~ w + s(x)", table) == [end]


def test_curves_by_level_without_the_factor_are_warned_of():
    assert "smooth_level" in fit_and_warnings("y ~ w + s(x, by=g)", waves())[1]
    assert not fit_and_warnings("y ~ w + g + s(x, by=g)", waves())[1]


def test_bands_follow_an_unequal_spread_and_clusters():
    table = waves(1200).assign(unit=lambda t: t["x"].rank() // 20)
    unequal = table.assign(y=table["y"] + table["noise"] * 5 * (table["x"] > 0.5))
    sd = sph.fit("y ~ w + s(x)", unequal, estimand="mean", seed=1).means(at={"x": [0.2, 0.8]})["sd"]
    assert sd[0.8] > 1.8 * sd[0.2]
    table["y"] += np.random.default_rng(1).normal(size=61)[table["unit"].astype(int)]
    fit = sph.fit("y ~ w + s(x)", table, cluster="unit", seed=1)
    sds = [fit.means(at={"x": 0.5}, method=method)["sd"].item() for method in (None, "posterior")]
    assert sds[0] > 2 * sds[1]


def test_a_smooth_of_the_scale_follows_the_spread():
    table = waves(600).assign(y=lambda t: t["w"] + t["noise"] * np.exp(np.sin(6 * t["x"])))
    fit = sph.fit("y ~ w", table, scale="~ s(x)", seed=1)
    bands = fit.predict(pd.DataFrame({"x": [0.26, 0.78], "w": 0.0}), kind="inlier")
    np.testing.assert_allclose(
        bands["upper"] - bands["lower"], 3.92 * 0.3 * np.exp([1, -1]), rtol=0.25
    )
    assert fit.smooths().loc["scale: s(x)", "p"] < 1e-10


def test_it_is_saved_whole(tmp_path):
    formula, table = "y ~ w + g + s(log(x), by=g) + s(month, bs='cc')", waves()
    fit = sph.fit(formula, table, scale="~ s(x, k=5)", seed=1)
    fit.save(tmp_path / "fit.nc")
    opened = sph.load(tmp_path / "fit.nc")
    assert repr(opened) == repr(fit)
    pd.testing.assert_frame_equal(*(f.predict(table[:5], kind="response") for f in (opened, fit)))


def test_its_picture_has_the_curve_and_the_partial_residuals(fit):
    (axes,) = fit.plot().axes
    grid, curve = axes.lines[0].get_data()
    np.testing.assert_allclose(curve, fit.means(at={"x": grid})["mean"], atol=1e-9)
    table, points = waves(), axes.collections[0].get_offsets()
    np.testing.assert_allclose(
        points[:, 1], table["y"] - fit.coef["w"] * (table["w"] - table["w"].mean())
    )


def test_centile_curves_hold_their_shares_of_the_rows():
    table = waves(600).assign(y=lambda t: np.sin(6 * t["x"]) + t["noise"] * (1 + 3 * t["x"]))
    fits = sph.fit_quantiles("y ~ s(x)", table, [0.1, 0.5, 0.9], seed=1)
    curves = [np.interp(table["x"], *line.get_data()) for line in fits.plot().axes[0].lines[:3]]
    np.testing.assert_allclose(
        [np.mean(table["y"] < c) for c in curves], [0.1, 0.5, 0.9], atol=0.02
    )
    with pytest.raises(sph.InputError, match="shrinks a smooth"):
        fits.anova()


def test_the_command_line_prints_and_draws_it(tmp_path, capsys):
    waves().to_csv(file := tmp_path / "waves.csv", index=False)
    for more in ([], ["--quantiles", "0.25", "0.75"]):
        picture = tmp_path / f"{len(more)}.png"
        flags = ["--plot", str(picture), "--plot-kind", "smooths", "--seed", "1", *more]
        assert not main(["fit", str(file), "y ~ w + s(x)", *flags])
        assert "edf" in capsys.readouterr().out and picture.stat().st_size


def test_censored_rows_in_a_sparse_tail_of_x_are_kept_and_the_curve_stays_in_range():
    table = waves(400).assign(x=lambda t: np.exp(1.5 * t["w"]))
    table["y"] = np.minimum(np.log1p(table["x"]) + 3 * table["noise"], 1.0)
    fit, found = fit_and_warnings("y ~ s(x)", table, limits=(None, 1.0), draws=2000)
    assert not fit.outliers()["flagged"].any() and "cut_off" not in found
    line = fit.means(at={"x": [0.3, 1.0, 3.0]})
    assert (np.abs(line["mean"] - np.log1p(line.index)) < 3 * line["sd"]).all()


def test_the_errors_degrees_of_freedom_count_a_smooth_at_its_effective_ones():
    table = waves(25).assign(z=lambda t: t["noise"].to_numpy()[::-1])
    found = sph.fit("y ~ s(w) + s(x) + s(z)", table, seed=1).smooths()
    np.testing.assert_allclose(found["df_error"], 24 - found["edf"].sum())
    assert found.loc["s(w)", "p"] < 1e-4


def test_a_lone_row_that_decides_an_end_is_named():
    table = waves()
    table.loc[7, "x"] = -2.0
    assert fit_and_warnings("y ~ w + s(x)", table)[1]["far_row"].rows == (7,)


def test_a_credible_set_has_a_whole_smooth():
    fit = sph.fit("y ~ w + s(x) + s(month)", waves(), prior="spike_slab", seed=1)
    assert set(fit.credible_sets()["term"]) == {"w", "s(x)"}


def test_dates_are_drawn_as_dates():
    table = waves().assign(day=lambda t: pd.Timestamp("2020") + pd.to_timedelta(t["x"] * 900, "D"))
    (axes,) = sph.fit("y ~ w + s(day)", table, seed=1).plot().axes
    assert pd.Timestamp(axes.lines[0].get_xdata()[0]).year == 2020


@pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
def test_the_labels_of_centiles_that_meet_stay_apart():
    x, noise = np.linspace(0, 1, 400), np.random.default_rng(0).normal(size=400)
    table = {"x": x, "y": 30 * (1 - x) ** 2 + noise * (3.05 - 3 * x)}
    figure = sph.fit_quantiles("y ~ s(x)", table, [0.25, 0.5, 0.75], seed=1, draws=300).plot()
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].texts]
    assert len(boxes) == 3 and all(box.count_overlaps(boxes) == 1 for box in boxes)
    lines, labels = figure.axes[0].lines, figure.axes[0].texts
    leaders = [tuple(line.get_ydata()) for line in lines if len(line.get_ydata()) == 2]
    curves = [line.get_ydata() for line in lines if line.get_linestyle() == "-"][:3]
    assert leaders == [(y[-1], label.xy[1]) for y, label in zip(curves, labels, strict=True)]
