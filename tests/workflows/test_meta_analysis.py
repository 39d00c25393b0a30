"""What a fit with known standard errors says of its studies, and of a new one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sph_stan as sph
from tests.sampling import LIMIT, fit_and_warnings

FORMULA = "y ~ 1 + (1 | study)"


def studies(rng, count, tau=0.3):
    se = rng.uniform(0.05, 0.5, count)
    table = pd.DataFrame({"study": range(count), "se": se, "noise": rng.normal(size=count)})
    return table.assign(y=rng.normal(0.2, np.hypot(se, tau)))


@pytest.fixture(scope="module")
def pooled(case):
    return sph.fit(FORMULA, case("meta_new_study"), se="se", seed=1)


def test_a_new_study_has_its_own_known_error(pooled):
    found = pooled.predict({"study": 99, "se": 0.2}, kind="response")
    assert_allclose(found[["lower", "upper"]].iloc[0], [-0.53, 0.86], atol=0.07)
    with pytest.warns(sph.DataWarning, match="median"):
        pooled.predict({"study": 99}, kind="response")


def test_intervals_for_a_new_study_and_for_its_true_effect_cover():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        fit = sph.fit(FORMULA, studies(rng, 20), se="se", seed=1, draws=250)
        new = fit.predict({"study": [99, 99], "se": [0.1, 1.0]}, kind="response")
        ends = pd.concat([new, fit.heterogeneity().loc[["new_effect"]]])[["lower", "upper"]]
        covered.append(np.diff(stats.norm.cdf(ends.T, 0.2, np.hypot([0.1, 1, 0], 0.3)), axis=0)[0])
    error = np.std(covered, axis=0) / np.sqrt(len(covered))
    # At one fixed tau a posterior need not cover exactly. It may err a little on the safe side.
    assert (np.mean(covered, axis=0) > 0.95 - LIMIT * error).all()
    assert (np.mean(covered, axis=0) < 0.97).all()


def test_studies_that_agree_do_not_rule_out_what_their_errors_cannot(case):
    fit = sph.fit(FORMULA, case("meta_agreeing"), se="se", seed=1)
    assert fit.heterogeneity().loc["tau", "upper"] > 0.6


def test_i_squared_is_that_of_higgins_and_thompson(pooled, case, tmp_path):
    weights = case("meta_new_study")["se"] ** -2
    typical = (len(weights) - 1) * weights.sum() / (weights.sum() ** 2 - np.sum(weights**2))
    found = pooled.heterogeneity()
    between = found.loc["tau", ["lower", "upper"]] ** 2
    assert_allclose(found.loc["I2", ["lower", "upper"]], between / (between + typical), rtol=1e-3)
    assert f"I-squared is {found.loc['I2', 'mean']:.0%}" in repr(pooled)
    pooled.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sph.load(tmp_path / "fit.nc").heterogeneity(), found)


def test_a_moderator_explains_its_share_of_the_true_effects():
    table = studies(np.random.default_rng(0), 200)
    for slope, share, error in [(0.0, 0.0, 0.03), (0.3, 0.5, 0.12)]:
        data = table.assign(y=table["y"] + slope * table["noise"])
        fit = sph.fit("y ~ noise + (1 | study)", data, se="se", seed=1)
        assert np.median(fit.r2()) == pytest.approx(share, abs=error)


def test_the_forest_plot_shows_each_study_and_both_summaries(pooled, case):
    table, axes = case("meta_new_study"), pooled.plot("forest").axes[0]
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == [*map(str, table["study"]), "Mean effect", "A new study's true effect"]
    ends = np.array(axes.collections[0].get_segments())[:, :, 0]
    assert_allclose(ends[:-2, 1], table["y"] + 1.959964 * table["se"], rtol=1e-5)
    assert_allclose(ends[-1], pooled.heterogeneity().loc["new_effect", ["lower", "upper"]])


def test_other_fits_say_what_they_lack(fit):
    with pytest.raises(sph.InputError, match="random-effects meta-analysis"):
        fit.heterogeneity()
    with pytest.raises(sph.InputError, match="known errors as se"):
        fit.plot("forest")


@pytest.mark.parametrize("tau", [0.0, 0.3])
def test_a_common_effect_of_studies_that_differ_draws_a_warning(tau):
    table = studies(np.random.default_rng(0), 30, tau)
    found = fit_and_warnings("y ~ 1", table, se="se", loss="l2")[1]
    assert ("heterogeneity" in found) == bool(tau)
    if tau:
        weights = table["se"] ** -2
        q = weights @ (table["y"] - np.average(table["y"], weights=weights)) ** 2
        assert f"Q is {q:.0f} on 29 degrees" in str(found["heterogeneity"])
