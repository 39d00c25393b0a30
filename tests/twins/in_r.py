"""The columns that R's methods pass on, from a fit that R itself made."""

import json
import re

import pandas as pd

import sph_stan as sph
from tests.twins.outputs import of_elpd, of_f


def _for_r(prior):
    assert isinstance(prior, sph.Ridge)
    return {"mean": prior.mean, "sd": prior.sd}


def _as_column(sample, column, found):
    if isinstance(found, str):
        return RuntimeError(found)
    table = pd.DataFrame({k: v if isinstance(v, list) else [v] for k, v in found.items()})
    table = table.set_index("name").astype(float)
    if column == "table":
        table = table.rename({"(Intercept)": "Intercept"})
        return table.rename(lambda name: re.sub(r"(g|shop)([bc]|s\d+)$", r"\1[T.\2]", name))
    if column == "anova":
        return of_f(table["mean"].dropna())
    return of_elpd(table["mean"].item(), len(sample.base)) if column == "loo" else table


def methods_in_r(session, sample, columns):
    """Yield each method's name, its column, and what it gave. `session` runs in_r.R."""
    unseen = sample.strangers if sample.row.has("groups", "slopes", "studies") else sample.new
    rows = {"data": sample.base, "new": sample.new, "unseen": unseen, "later": sample.later}
    request = {"formula": sample.formula, "options": sample.options, "columns": list(columns)}
    request["rows"] = {name: sample.held(table).to_csv(index=False) for name, table in rows.items()}
    print(json.dumps(request, default=_for_r), file=session.stdin, flush=True)
    for name, found in json.loads(session.stdout.readline()).items():
        column, method = name.split(", ")
        yield method, column, _as_column(sample, column, found)
