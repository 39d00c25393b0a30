"""The Python end of sph_quantiles(), whose fits R makes one at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sph_stan.model.keywords import quantile_levels
from sph_stan.r._reports import report_text, table_for_r
from sph_stan.reports import quantile_process
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows.quantiles import QuantileFits


def levels(levels: Any) -> np.ndarray:
    return np.array(quantile_levels(np.asarray(levels).tolist()))


def report(fits: list[Analysis], title: str | None) -> str:
    return report_text(quantile_process.report(fits, title, "r"))


def equal_slopes(fits: list[Analysis], cluster: Any) -> dict[str, Any]:
    return table_for_r(QuantileFits(fits).anova(cluster=cluster))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "quantile_levels": levels,
    "quantile_report": report,
    "equal_slopes": equal_slopes,
    "quantile_picture": quantile_process.picture,
}
