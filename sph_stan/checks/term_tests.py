"""What limits a test of whole terms."""

import pandas as pd

from sph_stan.errors import Finding, listing


def untestable(table: pd.DataFrame, method: str) -> Finding | None:
    """Warn of the terms that have no test in an anova table, and say why."""
    terms = table.index[table["p"].isna()].tolist()
    if not terms:
        return None
    if (table.loc[terms, "df"] == 0).all():
        why, advice = "the other terms already span its columns", "Leave one of them out."
    elif method == "posterior":
        why, advice = "it has too many columns for so few draws", "Raise draws to 10 a column."
    else:
        units = "clusters" if method == "cluster" else "rows"
        why = f"there are too few {units} for the method {method!r} to estimate so many covariances"
        advice = "Merge levels, or use fewer columns."
    return Finding(
        "untestable", f"{listing(terms)} has no test: {why}.", advice, terms=tuple(terms)
    )
