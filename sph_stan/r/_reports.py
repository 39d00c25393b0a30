"""The reports of a fit, as the arrays and text that R's methods show."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.design import Design
from sph_stan.design.design import INTERCEPT
from sph_stan.errors import InputError
from sph_stan.inference.likelihood import for_cross_validation, pointwise_log_likelihood
from sph_stan.reports import printing
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows.result import Fit


def table_for_r(table: pd.DataFrame) -> dict[str, Any]:
    columns = {
        name: column.to_numpy() if column.dtype.kind in "biuf" else column.tolist()
        for name, column in table.items()
    }
    return {"rows": [str(label) for label in table.index], "columns": columns}


def require_row_order(design: Design, purpose: str) -> None:
    """Refuse rows that R's `subset` has reordered or repeated, as `purpose` needs time order."""
    if (np.diff(design.positions) <= 0).any():
        raise InputError(
            purpose + " needs the rows in time order, but subset reorders or repeats them. "
            "Sort the data first, and give a subset that keeps its order."
        )


def with_r_names(message: str) -> str:
    """Return a message with the intercept under R's name for it."""
    return message.replace(repr(INTERCEPT), repr(f"({INTERCEPT})"))


def report_text(report: printing.Report) -> str:
    return replace(report, warnings=[*map(with_r_names, report.warnings)]).text()


def summary(
    fit: Analysis, level: float, title: str | None, method: str | None = None, cluster: Any = None
) -> dict[str, Any]:
    """Return the tables and text of R's summary, which unlike the printed fit has every term."""
    check_method(fit, method)
    report = printing.report(
        fit, level, title, every_term=True, method=method, cluster=cluster, language="r"
    )
    return {
        "coefficients": table_for_r(fit.summary(level, method, cluster)),
        "parameters": table_for_r(fit.other_parameters(level)),
        "level": level,
        "report": report_text(report),
    }


def check_method(fit: Analysis, method: str | None) -> None:
    """Refuse the method "hac" if the rows are out of order."""
    if method == "hac":
        require_row_order(fit.posterior.design, option("method", "hac"))


def vcov(fit: Analysis, method: str | None, cluster: Any = None) -> np.ndarray:
    check_method(fit, method)
    return fit.covariance(method, cluster).matrix


def intervals(fit: Analysis, level: float, method: str | None, cluster: Any = None) -> np.ndarray:
    check_method(fit, method)
    return Fit(fit).intervals(level, method, cluster=cluster).to_numpy()


def inclusion(fit: Analysis) -> dict[str, Any]:
    return {"terms": fit.inclusion.index.tolist(), "values": fit.inclusion.to_numpy()}


def credible_sets(fit: Analysis, level: float) -> dict[str, Any]:
    return table_for_r(fit.credible_sets(level))["columns"]


def outliers(fit: Analysis, rule: str | None = None) -> dict[str, Any]:
    return table_for_r(fit.outliers(rule))["columns"]


def decisions(fit: Analysis) -> dict[str, Any]:
    table = Fit(fit).decisions()
    rows = {str(place): list(map(str, labels)) for place, labels in enumerate(table.pop("rows"))}
    return {"columns": table_for_r(table)["columns"], "rows": rows}


def draws(fit: Analysis) -> dict[str, Any]:
    """Return names and values (draw, chain, variable), in the order of R's posterior package."""
    terms, free = fit.posterior.design.terms, fit.posterior.free_parameters()
    # A predictor may itself be called "alpha" or "q".
    names = [*terms, *(f"<{name}>" if name in terms else name for name in free)]
    values = np.dstack([Fit(fit).draws("coef"), *free.values()])
    return {"names": names, "values": values.transpose(1, 0, 2)}


def log_likelihood(fit: Analysis, thin: bool = False) -> np.ndarray:
    """Return (draw, chain, row) of the log likelihood. `thin` prepares it for cross-validation."""
    posterior = fit.posterior.for_rows if thin else fit.posterior
    values = (for_cross_validation if thin else pointwise_log_likelihood)(posterior)
    return values.reshape(-1, *posterior.shape).transpose(2, 1, 0)
