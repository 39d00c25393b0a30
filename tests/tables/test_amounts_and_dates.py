import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sph_stan.design import from_formula
from sph_stan.errors import DataWarning, InputError
from sph_stan.tables.files import read_table


@pytest.fixture
def read(tmp_path):
    def read(cells, **options):
        frame = pd.DataFrame({"y": np.arange(len(cells)) ** 2, "v": cells})
        frame.to_csv(tmp_path / "table.csv", index=False)
        return read_table(tmp_path / "table.csv", **options)

    return read


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,824.40", "-$3", "$-4.5", "($6.25)", "$(7)", "8"], [1824.4, -3, -4.5, -6.25, -7, 8]),
        (["1.824,40 €", "−3,5\u00a0€", "1 200 €", "", "7,00-"], [1824.4, -3.5, 1200, np.nan, -7]),
        (["(12.50)", "3", "1,000.25"], [-12.5, 3, 1000.25]),
        (["28%", "2.5 %", "-1%", "0", "#DIV/0!"], [28, 2.5, -1, 0, np.nan]),
        (["CHF 1'200.50", "CHF 3"], [1200.5, 3]),
        (["R$ 1.200,50", "R$ 3"], [1200.5, 3]),
        (["$1,824", "$900", "$ -"], [1824, 900, 0]),
        (["₹1,23,456.50", "₹12"], [123456.5, 12]),
    ],
)
def test_amounts_are_numbers_in_the_units_shown(read, cells, values):
    assert_array_equal(read(cells).v, values)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$5", "€6", "$7"], r"mixes currencies.*'\$5' and '€6'"),
        (["5 USD", "6 CAD", "7 USD"], "mixes currencies"),
        (["US$5", "CA$6", "US$7"], "mixes currencies"),
        (["28%", "0.3", "5%"], "mixes.*'0.3'"),
        (["1.824 €", "900 €", "3 €"], "'1.824 €'.*--decimal"),
        (["$1,5", "$2.5", "$3"], "no one decimal mark"),
        (["$5", "$6", "free"], "'free'"),
        (
            ["01/02/2024", "01/03/2024", "01/04/2024"],
            "ambiguous.*2024-01-02 or 2024-02-01.*--dates",
        ),
        (["13/02/2024", "02/13/2024", "01/04/2024"], "another order"),
        (["2024-01-01", "2024-02-30", "2024-03-01"], "'2024-02-30' is not a date"),
        (["1/15/45", "1/16/62", "1/17/70"], "'1/15/45'.*clear year"),
    ],
)
def test_doubtful_columns_are_refused_only_when_used(read, cells, message):
    frame = read(cells)
    assert from_formula("y ~ C(v)", frame).x.shape == (3, 2)
    with pytest.raises(InputError, match=message):
        from_formula("y ~ v", frame)


def test_options_and_other_columns_settle_doubts(read, tmp_path):
    assert read(["1.824 €", "9 €"], decimal=",").v[0] == 1824
    assert read(["01/02/2024", "01/03/2024"], dates="dmy").v[0] == pd.Timestamp("2024-02-01")
    assert read(["01/02/2024", "01/03/2024"], dates="mdy").v[0] == pd.Timestamp("2024-01-02")
    (tmp_path / "two.csv").write_text("a;b;c\n1.824 €;2,5%;1.500\n9 €;3%;7\n", encoding="utf-8")
    assert read_table(tmp_path / "two.csv").iloc[0].tolist() == [1824, 2.5, 1500]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y"),
        *("%b %d, %Y", "%A, %d %B %Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"),
        "%Y-%m-%d 02:00:00+02:00",
    ],
)
def test_date_text_is_days_since_1970(read, spelling):
    days = pd.to_datetime(["2024-01-02", "2024-01-31", "2024-03-01"])
    design = from_formula("y ~ v", read([*days.strftime(spelling), "NA"]))
    assert_array_equal(design.x[:, 0], [19724, 19753, 19783])


def test_repeated_dates_that_cannot_be_read_stay_a_factor_with_a_warning(read):
    with pytest.warns(DataWarning, match="ambiguous.*each date is a level"):
        assert from_formula("y ~ v", read(["01/02/2024", "01/03/2024"] * 2)).x.shape == (4, 1)


def test_text_in_a_frame_is_converted_on_request(case):
    shop = case("shop_export")
    with pytest.raises(InputError, match=r"as\.numeric\(\)"):
        from_formula("sales ~ 1", shop)
    with pytest.raises(InputError, match=r"as\.Date\(\)"):
        from_formula("as.numeric(sales) ~ week", shop)
    design = from_formula("as.numeric(sales) ~ as.Date(week) + as.numeric(discount)", shop)
    assert [design.y[0], *design.x[0]] == [1824.4, 19723, 28]
    assert_array_equal(design.encoder.encode(shop.head(1)).x, [[19723, 28]])


def test_labels_that_look_like_money_stay_a_factor(read):
    assert from_formula("y ~ v", read(["RON 95", "RON 98"] * 2)).columns == ("v[T.RON 98]",)
    with pytest.warns(DataWarning, match="each is a level"):
        design = from_formula("y ~ v", {"y": [1, 2, 4, 3], "v": ["5 USD", "9 USD"] * 2})
    assert design.columns == ("v[T.9 USD]",)
