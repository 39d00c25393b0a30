import numpy as np
import pandas as pd

from studies.rdatasets import rows_for


def test_the_rows_are_complete_in_the_columns_used_and_few_unless_grouped():
    table = pd.DataFrame(
        np.arange(20_000.0).reshape(-1, 5), columns=["rownames", "y", "x.1", "log", "g"]
    )
    table.loc[:9, "x.1"], table["log"] = np.nan, np.nan
    plain, grouped = (rows_for(f"log(y) ~ x.1{more}", table) for more in ("", " + (1 | g)"))
    assert (list(plain), len(plain), plain.index.is_monotonic_increasing) == (
        ["y", "x.1"],
        3000,
        True,
    )
    assert (list(grouped), len(grouped)) == (["y", "x.1", "g"], 3990)
