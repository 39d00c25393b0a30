"""What one fit's outputs must say of each other. Each check yields a column and its fault."""

import numpy as np
import pandas as pd

from tests.twins.kinds import FAMILIES
from tests.twins.outputs import Outputs
from tests.twins.samples import shares

ROUNDING = 0.01  # of an interval's width


def _differs(first, second, width, share=ROUNDING):
    gaps = np.abs(np.asarray(first, dtype=float) - np.asarray(second, dtype=float))
    return not np.all(gaps <= share * np.asarray(width))


def _width(table):
    return (table["upper"] - table["lower"]).to_numpy()


def means_within_their_intervals(found):
    for name, table in found.items():
        if isinstance(table, pd.DataFrame) and not (
            table["mean"].between(table["lower"], table["upper"]).all()
        ):
            yield name, "a mean lies outside its own interval"


def nested_intervals(found):
    inner = found.get("new_levels", found["line"])
    if np.any(_width(found["response"]) < 0.9 * _width(inner)):
        yield "response", "a new response is better known than its mean"
    if _differs(found["response"]["mean"], inner["mean"], _width(inner)):
        yield "response", "its centre is not the line"


def one_table(outputs: Outputs):
    fit, table = outputs.fit, outputs.fit.summary().loc[outputs.fit.coef.index]
    if _differs(table["mean"], fit.coef, _width(table)):
        yield "table", "summary and coef disagree"
    if _differs(table["sd"], np.sqrt(np.diag(fit.vcov())), table["sd"]):
        yield "table", "summary and vcov disagree"
    some = table.iloc[:8]
    asked = fit.hypothesis([f"`{name}`" for name in some.index])
    for end in ("mean", "lower", "upper"):
        if _differs(asked[end], some[end], _width(some)):
            yield "hypothesis", f"the {end} of one coefficient is not the table's"
    if outputs.row.predictors and not outputs.row.has(*FAMILIES):
        slope = fit.effects("z").iloc[0]
        for end in ("mean", "sd", "lower", "upper"):
            if _differs(slope[end], table.loc["z", end], _width(table.loc[["z"]])):
                yield "effects", f"the {end} of a straight line's slope is not the table's"
    if outputs.anova() is not None:
        square = (table.loc["z", "mean"] / table.loc["z", "sd"]) ** 2
        if _differs(fit.anova().loc["z", "statistic"], square, square, 0.15):
            yield "anova", "F for one column is not the square of its t"


def _predicted(outputs, data, **options):
    # A family's averages keep each row's own level.
    is_new = outputs.grouped and not outputs.row.has(*FAMILIES)
    rows = data.assign(unit="other", study=-1) if is_new else data
    return outputs._predict(rows, **options)["mean"].to_numpy()


def predictions_at_the_rows_fitted(outputs):
    fit, sample = outputs.fit, outputs.sample
    found = outputs._predict(sample.base)
    if _differs(found["mean"], fit.fitted, _width(found)):
        yield "line", "predict at the rows fitted is not fitted"
    if _differs(fit.fitted + fit.residuals, sample.base["value"], _width(found)):
        yield "line", "fitted and residuals do not add up to the response"


def averages_of_predictions(outputs, found):
    """`means` is the average of `predict`, and `effects` of its derivative."""
    if not outputs.row.predictors:
        return
    data = outputs.sample.base[~outputs.fit.outliers("probability")["flagged"].to_numpy()]
    for prefix, original in (("", False), ("original_", True))[: 1 + outputs.transformed]:

        def average(original=original, **changes):
            each = _predicted(outputs, data.assign(**changes), original_scale=original)
            return shares(outputs.row, data) @ each

        means, effects = found[f"{prefix}means"], found[f"{prefix}effects"]
        if _differs(means["mean"], [average(g=level) for level in "abc"], _width(means)):
            yield f"{prefix}means", "it is not the average of predict"
        slopes = [(average(**{k: data[k] + 1e-3}) - average(**{k: data[k] - 1e-3})) for k in "xz"]
        if _differs(effects["mean"], np.divide(slopes, 2e-3), _width(effects)):
            yield f"{prefix}effects", "it is not the derivative of predict"


def forecasts_are_predictions(outputs, found):
    if "forecast" in found:
        later = outputs.sample.held(outputs.sample.later)
        table = outputs.fit.predict(later, kind="response", forecast=True)
        for end in ("mean", "lower", "upper"):
            if _differs(table[end], found["forecast"][end], _width(table), 0.05):
                yield "forecast", f"its {end} is not that of predict"


def contradictions(outputs, found):
    yield from means_within_their_intervals(found)
    yield from nested_intervals(found)
    yield from one_table(outputs)
    yield from predictions_at_the_rows_fitted(outputs)
    yield from averages_of_predictions(outputs, found)
    yield from forecasts_are_predictions(outputs, found)
