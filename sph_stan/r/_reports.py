"""The reports of a fit, as the arrays and text that R's methods show."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design import Design
from sph_stan.errors import InputError
from sph_stan.r._wording import in_r_words
from sph_stan.results import printing
from sph_stan.results.fit import Fit
from sph_stan.results.groups import pointwise_log_likelihood
from sph_stan.results.summary import summarise_others


def table_for_r(table: pd.DataFrame) -> dict[str, Any]:
    columns = {
        name: column.to_numpy() if column.dtype.kind in "biuf" else column.tolist()
        for name, column in table.items()
    }
    return {"rows": [str(label) for label in table.index], "columns": columns}


def require_row_order(design: Design, purpose: str) -> None:
    if (np.diff(design.positions) <= 0).any():
        raise InputError(
            f"{purpose} needs the rows in time order, but subset reorders or repeats them. "
            "Sort the data first, and give a subset that keeps its order."
        )


def report_text(report: printing.Report) -> str:
    return replace(report, warnings=[in_r_words(text) for text in report.warnings]).text()


def summary(fit: Fit, level: float, title: str | None) -> dict[str, Any]:
    """Unlike the printed fit, this shows every term."""
    posterior, terms = fit._posterior, fit.summary(level)
    others = summarise_others(posterior, fit._convergence, level)
    whole = pd.concat([terms, others.rename(lambda name: f"<{name}>")]) if len(others) else terms
    report = replace(
        fit._report(level, title),
        table=printing._as_text(whole, level),
        footnotes=printing._footnotes(posterior, hidden=0),
    )
    return {
        "coefficients": table_for_r(terms),
        "parameters": table_for_r(others),
        "level": level,
        "report": report_text(report),
    }


def _check_method(fit: Fit, method: str) -> None:
    if method == "hac":
        require_row_order(fit._posterior.design, "method='hac'")


def vcov(fit: Fit, method: str) -> np.ndarray:
    _check_method(fit, method)
    return fit.vcov(method).to_numpy()


def intervals(fit: Fit, level: float, method: str) -> np.ndarray:
    _check_method(fit, method)
    return fit.intervals(level, method).to_numpy()


def inclusion(fit: Fit) -> dict[str, Any]:
    return {"terms": fit.inclusion.index.tolist(), "values": fit.inclusion.to_numpy()}


def outliers(fit: Fit) -> dict[str, np.ndarray]:
    return {str(name): column.to_numpy() for name, column in fit.outliers().items()}


def draws(fit: Fit) -> dict[str, Any]:
    """(draw, chain, variable), the order of R's posterior package."""
    terms, free = fit._posterior.design.terms, fit._posterior.free_parameters()
    # A predictor may itself be called "alpha" or "q".
    names = [*terms, *(f"<{name}>" if name in terms else name for name in free)]
    values = np.dstack([fit.draws("coef"), *free.values()])
    return {"names": names, "values": values.transpose(1, 0, 2)}


def log_likelihood(fit: Fit) -> np.ndarray:
    """(draw, chain, row)."""
    posterior = fit._posterior
    return pointwise_log_likelihood(posterior).reshape(-1, *posterior.shape).transpose(2, 1, 0)
