"""A level is wild only by the null law of its own design, and never in silence."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sph_stan.problem.mixed_model import MixedModel
from studies import groups
from tests.sampling import discounted, fit_and_warnings, prepared


def wild_rows(formula, table):
    made = prepared(formula, table).decisions
    return {d.subject: d.rows.tolist() for d in made if d.name == "outlying_levels" and d.rows.size}


def test_a_nested_null_is_not_rejected(case):
    formula = "y ~ condition + (1 | subject/condition)"
    fit, found = fit_and_warnings(formula, case("nested_null"))
    assert not fit.group_effects("subject:condition")["flagged"].any()
    assert not found
    assert fit.anova().loc["condition", "p"] == pytest.approx(0.45, abs=0.1)


@pytest.mark.parametrize("design", ["nested, 6 by 3", "crossed, 6 by 5", "4 levels"])
def test_clean_designs_seldom_have_a_wild_level(design):
    count = 60
    formula = groups.CLEAN_DESIGNS[design][1]
    tables = (groups.clean_design(np.random.default_rng(seed), design) for seed in range(count))
    flagged = sum(bool(wild_rows(formula, table)) for table in tables)
    assert flagged <= stats.binom.ppf(0.99, count, 0.01)


@pytest.mark.parametrize("subjects", [30, 250])
def test_a_wild_level_is_found_at_its_own_depth(subjects):
    rng, row = np.random.default_rng(0), np.arange(subjects * 6)
    table = pd.DataFrame({"s": row // 6, "c": row // 2 % 3})
    table["y"] = 2 * rng.normal(size=subjects)[row // 6] + rng.normal(size=3 * subjects)[row // 2]
    table["y"] += rng.normal(size=row.size) + 60 * (row // 6 == 1) - 40 * (row // 2 == 9)
    assert wild_rows("y ~ C(c) + (1 | s/c)", table) == {"s": [*range(6, 12)], "s:c": [18, 19]}


def test_a_discounted_level_that_moves_a_coefficient_warns_and_is_dropped_by_a_refit():
    rng, animal = np.random.default_rng(0), np.repeat(np.arange(24), 5)
    table = pd.DataFrame({"animal": animal, "diet": np.where(animal < 4, "b", "a")})
    table["y"] = rng.normal(size=24)[animal] + rng.normal(size=120) + 40 * (animal == 2)
    fit, found = fit_and_warnings("y ~ diet + (1 | animal)", table)
    assert (found["outlying_level"].terms, found["outlying_level"].rows) == (
        ("diet[T.b]",),
        (*range(10, 15),),
    )
    means = table.groupby("diet")["y"].mean()
    quoted = re.search(r"and (\S+) in a fit that keeps every row", str(found["outlying_level"]))
    assert float(quoted[1]) == pytest.approx(means["b"] - means["a"], abs=0.5)  # its sd is 4
    refit = fit.refit_without_outliers()
    assert refit.residuals.index.tolist() == table.index[animal != 2].tolist()
    assert refit.coef["diet[T.b]"] == pytest.approx(fit.coef["diet[T.b]"], abs=0.1)


def test_the_reference_level_of_a_wide_factor_does_not_matter(case):
    data = case("far_reference_level")
    fits = [fit_and_warnings(f"y ~ x + C(unit, ref={ref})", data)[0] for ref in (0, 1)]
    assert not any(fit.outliers()["flagged"].any() for fit in fits)
    assert fits[0].fitted.to_numpy() == pytest.approx(fits[1].fitted.to_numpy(), abs=0.02)
    assert fits[0].summary().loc["Intercept", "sd"] < 1
    data.loc[2, "y"] += 30
    data.loc[data["unit"] == 0, "y"] += 1e4
    assert [discounted(f"y ~ x + C(unit, ref={ref})", data) for ref in (0, 1)] == [[2], [2]]


def test_the_mixed_model_gives_the_variances_of_a_balanced_anova():
    table = groups.clean_design(np.random.default_rng(0), "crossed, 6 by 5")
    problem = prepared("y ~ (1 | a) + (1 | b)", table).built.model.problem
    y, factors, every = table["y"].to_numpy(), problem.groups.factors, np.ones(30, dtype=bool)
    model = MixedModel(np.ones((30, 1)), y, np.ones(30), factors, every)
    fit = model.fit(1.0, [np.zeros(len(factor.effects), dtype=bool) for factor in factors])
    cells = table.pivot_table("y", "a", "b").to_numpy()
    rows, columns = cells.mean(axis=1), cells.mean(axis=0)
    error = np.sum((cells - rows[:, None] - columns + y.mean()) ** 2) / 20
    exact = [error, rows.var(ddof=1) - error / 5, columns.var(ddof=1) - error / 6]
    ours = [fit.sigma**2, *(effects.sd[0] ** 2 for effects in fit.effects)]
    assert ours == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("within", [[1.2, 1.1, 0.5, 0.6, -0.6], [1.3, 0.8, -0.3], [0.5, -1.0]])
def test_one_wild_row_at_the_end_of_a_small_levels_slope_is_a_row(within):
    rng = np.random.default_rng(0)
    small = pd.DataFrame({"g": 30, "within": within, "between": 0.0, "y": 1.0})
    small.loc[len(within) - 1, "y"] += 38
    table = pd.concat([groups.grouped(rng, 30, True, False), small], ignore_index=True)
    fit, _ = fit_and_warnings("y ~ within + between + (within | g)", table)
    assert not fit.group_effects("g")["flagged"].any()
    assert np.flatnonzero(fit.outliers()["flagged"]).tolist() == [len(table) - 1]


def test_a_level_of_far_rows_that_decides_a_slope_does_not_inflate_the_scale():
    rng, unit = np.random.default_rng(0), np.arange(1000) // 20
    x = np.where(unit == 0, 10 + rng.normal(size=1000), rng.normal(size=1000) / 1000)
    y = x * np.where(unit == 0, 1, 60) + rng.normal(size=50)[unit] + rng.normal(size=1000)
    fit = fit_and_warnings("y ~ x + C(unit)", {"x": x, "y": y, "unit": unit}, draws=300)[0]
    assert not fit.outliers()["flagged"].any()
    assert fit.draws("sigma").mean() == pytest.approx(1, abs=0.1)
