import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sph_stan as sph

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


@pytest.fixture(scope="module")
def wages():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 300))
    return pd.DataFrame({"x": x, "z": z, "y": np.exp(5 + 0.5 * x + 0.4 * rng.normal(size=300))})


def normal_fit(formula, table, **options):
    return sph.fit(formula, table, loss="l2", seed=1, draws=1000, **options)


def test_a_logged_response_is_scored_in_its_own_units(wages):
    table = sph.compare(
        {"plain": normal_fit("y ~ x", wages), "log": normal_fit("log(y) ~ x", wages)}
    )
    assert table.index.tolist() == ["log", "plain"]
    # The exact leave-one-out law of a normal regression is Student's t.
    z, logs = np.column_stack([np.ones(300), wages["x"]]), np.log(wages["y"].to_numpy())
    hat = np.diag(z @ np.linalg.pinv(z))
    misses = logs - z @ np.linalg.lstsq(z, logs)[0]
    scales = np.sqrt((misses @ misses - misses**2 / (1 - hat)) / 297 / (1 - hat))
    exact = np.sum(stats.t.logpdf(misses / (1 - hat), 297, scale=scales) - logs)
    assert table.loc["log", "elpd"] == pytest.approx(exact, abs=0.5)
    assert table.loc["plain", "difference"] < -3 * table.loc["plain", "difference_se"] < 0
    assert table["weight"].sum() == pytest.approx(1)
    assert table.loc["log", "weight"] > 0.9


def test_one_model_in_other_words_has_one_score(wages):
    for formulas in (
        ["log(y) ~ x", "log10(y) ~ x", "log(y / 1000) ~ x", "I(log(y)) ~ x"],
        ["y ~ x", "I(3 - y / 1000) ~ x", "scale(y) ~ x"],
        ["sqrt(y) ~ x", "sqrt(4 * y) ~ x"],
    ):
        assert np.ptp(sph.compare([normal_fit(each, wages) for each in formulas])["elpd"]) < 1


def test_the_families_of_counts_are_compared(wages):
    table = wages.assign(y=np.round(wages["y"] / 10))
    fits = {f: sph.fit("y ~ x", table, family=f, seed=1) for f in ("poisson", "negative_binomial")}
    assert sph.compare(fits).index[0] == "negative_binomial"
    with pytest.raises(sph.InputError, match="a chance and the other a density"):
        sph.compare([fits["poisson"], normal_fit("y ~ x", table)])


def test_fits_of_other_rows_or_responses_are_refused(wages):
    first, gappy = normal_fit("y ~ x", wages), wages.assign(z=wages["z"].mask(wages.index < 3))
    for other, message in (
        (normal_fit("y ~ x + z", gappy), r"'\(1\)' has 300 rows and '\(2\)' has 297"),
        (normal_fit("z ~ x", wages), "are not the same"),
        (normal_fit("I(1 / y) ~ x", wages), "are not the same"),
        (normal_fit("y ~ x", wages, limits=(100, None)), "do not censor the same rows"),
    ):
        with pytest.raises(sph.InputError, match=message):
            sph.compare([first, other])
    with pytest.raises(sph.InputError, match="at least two"):
        sph.compare([first])


def test_rows_in_another_order_are_refused_even_if_their_labels_were_reset(wages):
    cases = wages.assign(y=wages["y"] > 150).sort_values("y", ignore_index=True)
    first = sph.fit("y ~ x", cases, family="binomial", seed=1)
    for other, message in (
        (cases[::-1], "have their rows in other orders"),
        (cases.sort_values(["y", "z"], ignore_index=True), "values of 'x' in other orders"),
    ):
        with pytest.raises(sph.InputError, match=message):
            sph.compare(first, sph.fit("y ~ x + z", other, family="binomial", seed=1))


def test_other_rows_with_the_same_outcomes_are_warned_of(wages):
    cases = wages.assign(y=wages["y"] > 150).sort_values("y")
    tables = (cases.drop(cases.index[rows]).reset_index() for rows in (slice(10), slice(10, 20)))
    fits = [sph.fit("y ~ x", table, family="binomial", seed=1) for table in tables]
    with pytest.warns(sph.DataWarning, match="values of 'x' differ"):
        sph.compare(fits)


def test_the_working_likelihood_of_a_quantile_is_not_ranked(wages):
    with pytest.raises(sph.InputError, match=r"quantile= does not work with compare\(\)"):
        sph.compare(normal_fit("y ~ x", wages), sph.fit("y ~ x", wages, quantile=0.5, seed=1))


def test_fits_may_be_given_one_by_one(wages):
    fits = [normal_fit(formula, wages) for formula in ("log(y) ~ x", "log(y) ~ z")]
    pd.testing.assert_frame_equal(sph.compare(*fits), sph.compare(fits))
