"""The choices that a fit made from its data, and why it discounted each row."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sph_stan.design.design import Design
from sph_stan.model.spec import FAR_EXCLUDED, SPIKE
from sph_stan.posterior.record import Posterior
from sph_stan.problem.decisions import Decision, marked


def _title(decision: Decision) -> str:
    return f"{decision.name}: {decision.subject}" if decision.subject else decision.name


def _outcome(decision: Decision) -> str:
    values = ", ".join(f"{value:.7g}" for value in decision.values)
    return f"{decision.outcome} ({values})" if values else decision.outcome


def _held_cells(design: Design) -> Iterator[Decision]:
    """Yield a decision for each column that has held cells, with the values as they were given."""
    if not (held := design.held):
        return
    for j in np.unique(held.columns):
        own, bounds = held.columns == j, f"held within {held.low[j]:.4g} to {held.high[j]:.4g}"
        rows, values = held.rows[own], tuple(held.given[own].tolist())
        yield Decision("held_cells", bounds, rows=rows, subject=design.columns[j], values=values)


def describe_decisions(posterior: Posterior) -> pd.DataFrame:
    made, index = (*_held_cells(posterior.design), *posterior.decisions), posterior.design.index
    columns = {
        "decision": pd.Series(map(_title, made), dtype=object),
        "outcome": pd.Series(map(_outcome, made), dtype=object),
        "statistic": pd.Series([each.statistic for each in made], dtype=float),
        "limit": pd.Series([each.limit for each in made], dtype=float),
        "rows": pd.Series([index[each.rows].tolist() for each in made], dtype=object),
    }
    return pd.DataFrame(columns)


def reasons(posterior: Posterior, flagged: np.ndarray) -> np.ndarray:
    """Return why each row of the design is `flagged`, or "" if it is not."""

    def rows_of(name: str) -> np.ndarray:
        return marked([each for each in posterior.decisions if each.name == name], flagged.size)

    known = {
        "": ~flagged,
        "code": rows_of("code"),
        "cut_off": rows_of("cut_off"),
        "impossible": rows_of("impossible"),
        "leverage": posterior.kinds == FAR_EXCLUDED,
        "additive": posterior.kinds == SPIKE,
    }
    first = np.argmax([*known.values(), flagged], axis=0)
    return np.array([*known, "residual"], dtype=object)[first]
