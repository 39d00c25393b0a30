"""Among many columns, a far cell costs that cell and not its row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.design.build import from_arrays
from sph_stan.screening.cells import hold_far_cells, within_bounds
from tests.sampling import discounted, fit_and_warnings, prepared

SHRINKING = ["adaptive", "spike_slab", sph.Ridge(sd="learn")]


def genes(n=60, p=80, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(8, 1, (n, p))).add_prefix("x")
    return table.assign(y=2 * table["x0"] - 2 * table["x1"] + rng.normal(scale=0.5, size=n))


def spoiled(table):
    """Every other row gets one bad cell, in a column of its own."""
    table = table.copy()
    for row in range(0, len(table), 2):
        table.iloc[row, 2 + row] = -999 if row % 4 else 100 * table.iloc[row, 2 + row]
    return table


@pytest.fixture(scope="module")
def dirty():
    return fit_and_warnings("y ~ .", spoiled(genes()))


@pytest.mark.parametrize("prior", [*SHRINKING, "horseshoe"], ids=str)
def test_no_row_is_lost_under_a_prior_that_shrinks(prior):
    assert discounted("y ~ .", spoiled(genes()), prior=prior) == []
    assert prepared("y ~ .", spoiled(genes()), prior=prior).design.held.rows.size == 30


@pytest.mark.parametrize("prior", SHRINKING, ids=str)
def test_holding_predicts_better_than_losing_the_rows(prior):
    new, table = genes(200, seed=1), spoiled(genes())
    fits = (fit_and_warnings("y ~ .", rows, prior=prior)[0] for rows in (table, table[1::2]))
    held, lost = (np.std(new["y"] - fit.predict(new)["mean"]) for fit in fits)
    assert held < lost


def test_the_fit_says_how_many_cells_it_held_and_where(dirty):
    fit, found = dirty
    warning = found["held_cells"]
    assert str(warning).startswith("30 far cells in 30 rows and 30 columns were held")
    assert "the place of 15 codes" in str(warning)
    assert sorted(warning.rows) == list(range(0, 60, 2))
    assert set(warning.terms) == {f"x{j}" for j in range(2, 62, 2)}
    decisions = fit.decisions()
    assert "-999" in decisions[decisions["decision"].str.endswith(" x4")]["outcome"].item()


def test_a_far_cell_in_a_new_row_is_held_and_named_also_after_saving(dirty, tmp_path):
    dirty[0].save(tmp_path / "fit.nc")
    new = genes(3, seed=1)
    coded = new.assign(x0=[-999, *new["x0"][1:]])
    expected = dirty[0].predict(new.assign(x0=[genes()["x0"].median(), *new["x0"][1:]]))
    for fit in (dirty[0], sph.load(tmp_path / "fit.nc")):
        with pytest.warns(sph.DataWarning, match="'x0' is -999 in row 0"):
            pd.testing.assert_frame_equal(fit.predict(coded), expected)
        with pytest.warns(sph.DataWarning, match="'x1' is 800 in row 0"):
            assert abs(fit.predict(new.assign(x1=800))["mean"]).max() < 25


def test_a_vague_prior_and_an_unscreened_fit_hold_nothing():
    table = spoiled(genes(200, 500)).iloc[:, [*range(30), -1]]
    assert prepared("y ~ .", table).design.held is None
    assert prepared("y ~ .", table, prior="adaptive", contamination=0).design.held is None


def test_a_rare_dummy_keeps_its_ones():
    table = genes().assign(x5=1.0 * (np.arange(60) == 7))
    assert prepared("y ~ .", table).design.held.rows.size == 0


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(12, 300), st.floats(1e-3, 1e3))
def test_holding_follows_the_units_and_leaves_the_bulk_alone(seed, n, unit):
    x = np.random.default_rng(seed).standard_cauchy((n, 20))
    one, other = (
        hold_far_cells(from_arrays(v, x[:, 0]), np.zeros(20, bool)) for v in (x, unit * x)
    )
    assert other.x == pytest.approx(unit * one.x)
    assert (one.x != x).sum(axis=0).max() <= 2 * np.ceil(0.01 * n)
    np.testing.assert_array_equal(within_bounds(x, one.held), one.x)


def test_rare_carriers_among_imputed_genotypes_are_kept():
    table = genes(600, 30).assign(x5=np.repeat([0, 0.02, 1, 2], [587, 8, 4, 1]))
    assert prepared("y ~ .", table, prior="adaptive").design.held.rows.size == 0
    assert discounted("y ~ .", table, prior="adaptive") == []


def test_a_nine_among_genotypes_is_a_code():
    table = genes().assign(x5=[9, *np.arange(59) % 3])
    assert prepared("y ~ .", table).design.x[0, 5] == 1


def with_a_skewed_dose():
    rng, table = np.random.default_rng(1), genes(300, 30)
    dose = np.append([45, 30], rng.lognormal(0, 1, 298))
    return table.assign(dose=dose, y=table["y"] + dose)


@pytest.mark.parametrize(
    "options",
    [{"prior": sph.SpikeSlab(spike_sd="learn", always="dose")}, {"estimand": "mean"}],
    ids=["always", "mean"],
)
def test_a_real_tail_keeps_its_slope(options):
    fit, found = fit_and_warnings("y ~ .", with_a_skewed_dose(), **{"prior": "adaptive"} | options)
    assert fit.coef["dose"] == pytest.approx(1, abs=0.03)
    assert "held_cells" not in found


def test_holding_a_column_that_matters_is_a_warning():
    table = with_a_skewed_dose()
    table.loc[0, "dose"] = 70
    found = fit_and_warnings("y ~ .", table, prior="adaptive")[1]
    assert "The slope of 'dose' is that of the held values" in str(found["held_cells"])


def test_losing_most_rows_to_blank_cells_is_a_warning():
    table = genes(100, 150)
    table = table.mask(np.eye(100, 151, dtype=bool) & (table.index < 60)[:, None])
    assert "cost 60 of 100 rows" in str(fit_and_warnings("y ~ .", table)[1]["input"])
