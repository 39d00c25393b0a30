"""Two small public-domain tables, as distributed with statsmodels."""

from importlib import resources

import pandas as pd

from sph_stan.support import arguments

__all__ = ["load"]

_CREDITS = {
    "stackloss": (
        "21 days of a plant that oxidises ammonia to nitric acid. K. A. Brownlee (1965), "
        "Statistical Theory and Methodology in Science and Engineering, 2nd edition, Wiley."
    ),
    "us_macro": (
        "Quarterly US series, 1959Q1 to 2009Q3, compiled by Skipper Seabold in December 2009 from "
        "FRED (Federal Reserve Bank of St. Louis) and the US Bureau of Labor Statistics."
    ),
}


def load(name: str) -> pd.DataFrame:
    """Return the table "stackloss" or "us_macro". Its `attrs["credit"]` gives its source."""
    arguments.choice("The data set", name, list(_CREDITS))
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    if name == "us_macro":
        table.index = pd.PeriodIndex.from_fields(
            year=table["year"], quarter=table["quarter"], freq="Q"
        )
    table.attrs["credit"] = _CREDITS[name]
    return table
