import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sph_stan.design import from_arrays, from_formula
from sph_stan.errors import InputError

Y = [1.0, 3.0, 2.0, 5.0]
DAYS = pd.to_datetime(["2024-01-01", "2024-07-01", None, "2024-01-01"])


@pytest.mark.parametrize(
    "column",
    [
        DAYS,
        DAYS.as_unit("ns"),
        DAYS.as_unit("s"),
        DAYS.tz_localize("UTC"),
        DAYS.to_period("M"),
        DAYS.astype(object),
        [None if day is pd.NaT else day.date() for day in DAYS],
        DAYS.to_numpy().astype("datetime64[D]"),
    ],
)
def test_a_date_is_days_since_1970_or_a_label(column):
    data = {"y": Y, "t": column}
    for design in (from_formula("y ~ t", data), from_arrays({"t": column}, Y)):
        assert_array_equal(design.x[:, 0], [19723, 19905, 19723])
        for new in ("2024-01-03", datetime.date(2024, 1, 3), pd.Timestamp("2024-01-03")):
            assert design.encoder.encode({"t": new}).x[0, 0] == 19725
    design = from_formula("y ~ factor(t)", data)
    assert design.columns == ("factor(t)[T.2024-07-01]",)
    assert_array_equal(design.encoder.encode({"t": ["2024-07-01", None]}).x, [[1], [np.nan]])


def test_polars_and_arrow_dates():
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    days = [datetime.date(1970, 1, day) for day in (2, 3, 5, 9)]
    arrow = pd.array(days, dtype=pd.ArrowDtype(pa.date32()))
    for data in (pl.DataFrame({"y": Y, "t": days}), {"y": Y, "t": pd.Series(arrow)}):
        assert_array_equal(from_formula("y ~ t", data).x[:, 0], [1, 2, 4, 8])


def test_zoned_times_are_instants_and_keep_their_own_calendar():
    data = {"y": Y, "t": DAYS.tz_localize("Europe/Paris")}
    design = from_formula("y ~ t + C(t) + as.Date(t) + I(t >= '2024-07-01')", data)
    assert design.columns[1] == "C(t)[T.2024-07-01]"
    assert_allclose(design.x[1], [19905 - 2 / 24, 1, 19905, 1], rtol=1e-14)


def test_arithmetic_on_dates():
    data = {"y": Y, "t": DAYS, "wait": pd.to_timedelta([1, 36, 2, 48], unit="h")}
    design = from_formula("y ~ I(t - as.Date('2024-01-01')) + I(t == '2024-01-01') + wait", data)
    assert_array_equal(design.x[1:], [[182, 0, 1.5], [0, 1, 2]])


def test_dates_and_numbers_never_stand_for_each_other():
    dated = from_formula("y ~ t", {"y": Y, "t": DAYS}).encoder
    with pytest.raises(InputError, match="held dates in the fit"):
        dated.encode({"t": 2024})
    with pytest.raises(InputError, match="ambiguous"):
        dated.encode({"t": "01/02/2024"})
    with pytest.raises(InputError, match="must hold numbers"):
        from_formula("y ~ t", {"y": Y, "t": Y[::-1]}).encoder.encode({"t": DAYS})
    with pytest.raises(InputError, match="holds dates"):
        from_formula("y ~ 1", {"y": Y, "t": DAYS}, weights="t")
