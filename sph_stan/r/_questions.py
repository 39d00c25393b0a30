"""The Python end of R's tests, comparisons and priors, and of the plot of the fitted line."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sph_stan.design.profile import Profile, choose
from sph_stan.r._reports import check_method, table_for_r
from sph_stan.reports import check_data
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows.comparing import comparison
from sph_stan.workflows.priors import prior_responses, priors_of


def anova(fit: Analysis, method: str | None, cluster: Any) -> dict[str, Any]:
    check_method(fit, method)
    return table_for_r(fit.anova(method, cluster)) | {"method": fit.choose(method, cluster)[0]}


def hypothesis(
    fit: Analysis,
    expressions: list[str],
    level: float,
    method: str | None,
    cluster: Any,
    joint: bool = False,
) -> dict[str, Any]:
    check_method(fit, method)
    if joint:
        return table_for_r(fit.joint_test(expressions, method, cluster))
    return table_for_r(fit.hypothesis(expressions, level, method, cluster))


def r2(fit: Analysis) -> np.ndarray:
    return fit.r2()


def line_rows(fit: Analysis) -> dict[str, Any]:
    """Return the rows that the plot of the line shows, and which of them are inliers."""
    rows = check_data.shown_rows(fit)
    return {"rows": rows + 1, "sound": check_data.inlier_rows(fit, rows)}


def line_choice(
    fit: Analysis, keys: dict[str, np.ndarray], factors: list[str], name: str, by: str | None
) -> dict[str, Any]:
    """Choose the values at which R builds the design. Its rows count from 0 among those shown."""
    inliers = check_data.inlier_rows(fit, check_data.shown_rows(fit))
    return choose(keys, factors, inliers, name, by)._asdict()


def line(fit: Analysis, profile: dict[str, Any]) -> check_data.Numbers:
    return check_data.line(fit, check_data.shown_rows(fit), Profile(**profile))


def compare(fits: list[Analysis], names: list[str]) -> dict[str, Any]:
    return table_for_r(comparison(dict(zip(names, fits, strict=True))))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "compare": compare,
    "priors": lambda fit: table_for_r(priors_of(fit.posterior)),
    "prior_predictive": lambda fit, draws: prior_responses(fit.posterior, int(draws)).to_numpy(),
    "anova": anova,
    "hypothesis": hypothesis,
    "r2": r2,
    "line_rows": line_rows,
    "line_choice": line_choice,
    "line": line,
}
