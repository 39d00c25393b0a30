"""What limits a prediction."""

from sph_stan.design.design import Rows
from sph_stan.design.timeline import later_times
from sph_stan.errors import Finding
from sph_stan.posterior.record import Posterior


def unplaced_in_time(posterior: Posterior, rows: Rows, forecast: bool | None) -> Finding | None:
    if not posterior.options.ar or forecast is not None:
        return None
    if later_times(posterior.design, posterior.timeline, rows.index) is not None:
        return None
    return Finding(
        "not_forecast",
        "The labels of the new rows do not continue the sample's, so the last residuals are "
        "not used.",
        "Pass forecast=True if these rows directly follow the sample, or forecast=False to say "
        "that they do not.",
    )


def unweighted(posterior: Posterior, rows: Rows, kind: str) -> Finding | None:
    if kind == "mean" or rows.weights is not None or posterior.design.weights is None:
        return None
    problem = "The fit has weights and the new rows have none, so each gets weight 1."
    return Finding("unweighted", problem, "Pass weights=.")
