import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.design import from_formula
from sph_stan.formula.cut import interval_numbers, learn_cut

AGES = pd.DataFrame({"age": [0, 5, 18, 18.5, 30, 40, 65, 66, 80, 99.0] * 3, "y": np.sin(range(30))})


@pytest.mark.parametrize(
    ("call", "levels"),  # as R 4.2 names them
    [
        ("cut(age, c(-Inf, 18, 65, Inf))", ["(18,65]", "(65,Inf]"]),
        ("cut(age, c(0, 18, 99), right=FALSE, include.lowest=TRUE)", ["[18,99]"]),
        ("cut(age, 3)", ["(33,66]", "(66,99.1]"]),
        ("cut(age, [-np.inf, 18, np.inf])", ["(18,Inf]"]),
        ("cut(age, breaks=c(-1, 18, 100), labels=c('young', 'old'))", ["old"]),
    ],
)
def test_the_levels_are_in_order_and_named_as_in_r(call, levels):
    columns = from_formula(f"y ~ {call}", AGES).columns
    assert [name.partition("[T.")[2][:-1] for name in columns] == levels


@given(st.lists(st.integers(-5, 5), min_size=2, unique=True), st.booleans(), st.booleans())
def test_each_value_falls_where_pandas_puts_it(breaks, right, include_lowest):
    x, include_lowest = np.arange(-6, 6.5, 0.5), include_lowest and right
    found = interval_numbers(x, **learn_cut(x, breaks, None, include_lowest, right))
    expected = pd.cut(x, sorted(breaks), right=right, include_lowest=include_lowest).codes
    assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("breaks", ["3", "c(-Inf, 33, 66, Inf)"])
def test_new_rows_keep_the_breaks_after_saving(breaks, tmp_path):
    (fit := sph.fit(f"y ~ cut(age, {breaks})", AGES, loss="l2", seed=1)).save(tmp_path / "fit.nc")
    found = sph.load(tmp_path / "fit.nc").predict({"age": [70, 71, np.nan]})["mean"]
    assert found.tolist()[:2] == pytest.approx([fit.fitted[8]] * 2)
    assert np.isnan(found[2])


def test_a_value_in_no_interval_is_named_and_not_dropped():
    with pytest.raises(sph.InputError, match="0.0 lies in none of its intervals"):
        from_formula("y ~ cut(age, c(0, 18, 100))", AGES)


@pytest.fixture
def by_age():
    rng = np.random.default_rng(0)
    age = np.round(20 + 45 * rng.uniform(size=200) ** 2.5)
    return pd.DataFrame({"age": age, "y": 3 * (age > 30) + 5 * (age > 55) + rng.normal(size=200)})


@pytest.mark.parametrize("breaks", ["3", "c(0, 30, 55, Inf)"])
def test_intervals_do_not_hide_a_code_for_missing(by_age, breaks):
    by_age.loc[:2, "age"] = 999
    with pytest.warns(sph.DataWarning, match="'age' is 999"):
        fit = sph.fit(f"y ~ cut(age, {breaks})", by_age, seed=1)
    assert fit.outliers()["flagged"][:3].all()


def test_effects_contrast_each_interval_with_the_first(by_age):
    fit = sph.fit("y ~ cut(age, c(0, 30, 55, Inf))", by_age, loss="l2", seed=1)
    assert fit.effects()["mean"].tolist() == pytest.approx(fit.coef.tolist()[1:])
    assert len(fit.means("age")) == 3
