import pickle

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.cli import main
from studies.quantiles import least_pinball
from tests.sampling import fit_and_warnings

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


@pytest.fixture(scope="module")
def fan():
    """The spread grows along x, and not along z."""
    rng, n = np.random.default_rng(0), 600
    frame = pd.DataFrame({"x": rng.uniform(0, 4, n), "z": rng.normal(size=n)})
    frame["g"], frame["w"] = np.arange(n) % 30, rng.uniform(0.5, 2, n)
    return frame.assign(y=frame["x"] - frame["z"] + (1 + frame["x"]) / 2 * rng.normal(size=n))


@pytest.fixture(scope="module")
def fits(fan):
    return sph.fit_quantiles("y ~ x + z", fan, (0.9, 0.1, 0.5), seed=1)


def test_each_level_is_near_the_least_pinball_loss(fits, fan):
    assert list(fits.fits) == [0.1, 0.5, 0.9]
    for level, fit in fits.fits.items():
        best = least_pinball(fan[["x", "z"]].to_numpy(), fan["y"].to_numpy(), level)
        assert (np.abs(fit.coef - best) < fit.summary()["sd"]).all()
        assert np.mean(fit.residuals < 0) == pytest.approx(level, abs=0.02)


def test_a_long_tail_is_kept_but_a_code_and_a_wrong_predictor_are_not(case):
    delays = case("skewed_delays")
    fit, found = fit_and_warnings("delay ~ hour", delays, quantile=0.9)
    assert not fit.outliers()["flagged"].any() and "ties" not in found
    assert fit.intervals().loc["hour", "lower"] < 1.9 < fit.intervals().loc["hour", "upper"]
    delays.loc[3, "delay"], delays.loc[5, "hour"] = -9999, 2000
    flagged = fit_and_warnings("delay ~ hour", delays, quantile=0.9)[0].outliers()["flagged"]
    assert np.flatnonzero(flagged).tolist() == [3, 5]


def test_the_test_of_equal_slopes_finds_the_one_that_changes(fits):
    table = fits.anova()
    assert table["df"].to_dict() == {"x": 2, "z": 2, "<all slopes>": 4}
    assert table.loc["x", "p"] < 1e-4 < table.loc["z", "p"]
    assert fits.anova(cluster="g").loc["x", "df_error"] == 28


def test_predictions_never_cross(fits):
    new = pd.DataFrame({"x": [-30.0, 2.0, np.nan], "z": 0.0})
    lines = np.column_stack([fit.predict(new)["mean"] for fit in fits.fits.values()])
    assert lines[0, 0] > lines[0, 2]
    np.testing.assert_allclose(fits.predict(new), [lines[0, ::-1], lines[1], lines[2]])


def test_they_are_saved_printed_and_drawn(fits, tmp_path):
    fits.save(tmp_path / "fits.nc")
    for again in (sph.load(tmp_path / "fits.nc"), pickle.loads(pickle.dumps(fits))):
        pd.testing.assert_frame_equal(again.summary(), fits.summary())
        pd.testing.assert_frame_equal(again.anova(), fits.anova())
        assert repr(again) == repr(fits) and "quantiles 0.1, 0.5, 0.9" in repr(again)
    panel = fits.plot().axes[0]
    np.testing.assert_allclose(panel.lines[0].get_ydata(), fits.coef.loc[panel.get_title()])


def test_weights_an_offset_and_clusters(fan):
    fit = sph.fit("y ~ x", fan, quantile=0.8, weights="w", offset=-fan["z"], cluster="g", seed=1)
    assert abs(fit.coef["x"] - 1.42) < 3 * fit.summary().loc["x", "sd"] < 0.5


@pytest.mark.parametrize("options", [{}, {"prior": "spike_slab"}])
def test_the_engines_agree_with_groups(fan, options):
    table = fan.assign(y=fan["y"] + 2 * np.sin(fan["g"]))[fan["g"] < 8]
    check = sph.cross_check("y ~ x + z + (1 | g)", table, quantile=0.75, seed=1, **options)
    assert check.agree, check


def test_selection_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(120, 200))
    y = 2 * x[:, 7] - 2 * x[:, 150] + rng.normal(size=120)
    fit = sph.fit_arrays(x, y, quantile=0.8, prior="spike_slab", seed=1)
    assert fit.selected() == ["x7", "x150"]
    assert fit.coef["Intercept"] == pytest.approx(0.84, abs=0.4)


def test_a_thin_tail_and_a_coarse_grid_are_warned_of(fan):
    assert "thin_tail" in fit_and_warnings("y ~ x", fan[:60], quantile=0.98)[1]
    assert "ties" in fit_and_warnings("round(y / 4) ~ x", fan, quantile=0.6)[1]
    assert not {"thin_tail", "ties"} & set(fit_and_warnings("y ~ x", fan, quantile=0.9)[1])


@pytest.mark.parametrize(
    "other", [{"ar": 1}, {"loss": "l2"}, {"alpha": 1.0}, {"scale": "~ x"}, {"limits": (0, None)}]
)
def test_a_pair_that_does_not_work_is_named(fan, other):
    with pytest.raises(sph.InputError, match=next(iter(other))) as caught:
        sph.fit("y ~ x", fan, quantile=0.9, **other)
    assert "quantile" in str(caught.value)


@pytest.mark.parametrize("levels", [(), (0.5, 0.5), (0.5, 90), (0, 0.5), "0.5"])
def test_bad_levels(fan, levels):
    with pytest.raises(sph.InputError, match="quantiles"):
        sph.fit_quantiles("y ~ x", fan, levels)


def test_a_backtest_scores_its_quantiles(fan):
    series = fan[["y", "z"]][:106]
    table = sph.backtest(series, "y", 1, start=100, quantiles=(0.8, 0.2), seed=1, cores=1)
    assert (table["forecast_0.2"] < table["forecast_0.8"]).all()
    miss = table["actual"] - table["forecast_0.2"]
    np.testing.assert_allclose(table["pinball_0.2"], np.where(miss < 0, -0.8, 0.2) * miss)
    np.testing.assert_array_equal(table["below_0.2"], miss < 0)


def test_the_command_line(fan, fits, tmp_path, capsys):
    fan.to_csv(tmp_path / "fan.csv", index=False)
    flags = ["--quantiles", "0.1", "0.5", "0.9", "--seed", "1", "--csv", str(tmp_path / "out.csv")]
    assert main(["fit", str(tmp_path / "fan.csv"), "y ~ x + z", *flags]) == 0
    assert "quantiles 0.1, 0.5, 0.9" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "out.csv", index_col=["quantile", "term"])
    np.testing.assert_allclose(written["mean"], fits.summary()["mean"], atol=0.02)
