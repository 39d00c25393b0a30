"""Every warning about a fit. A check is a function that returns a `Finding`, or None.

The three lists here are the only places where checks are run.
"""

from sph_stan.checks import data, new_rows, residuals, selection
from sph_stan.checks.convergence import convergence
from sph_stan.checks.steering import steering
from sph_stan.design.design import Design, Rows
from sph_stan.errors import Finding
from sph_stan.inference.mixing import Mixing
from sph_stan.model.options import Options
from sph_stan.posterior.record import Posterior
from sph_stan.start.leverage import Leverage
from sph_stan.start.pilot import Pilot
from sph_stan.start.standardise import Problem


def _found(*results: Finding | None) -> tuple[Finding, ...]:
    return tuple(filter(None, results))


def of_data(
    design: Design, problem: Problem, pilot: Pilot, options: Options
) -> tuple[Finding, ...]:
    return _found(
        data.constant_columns(design, problem),
        data.collinear_columns(design, problem),
        data.too_few_rows(problem, options),
        data.unusable_scale(problem, pilot, options),
    )


def of_fit(posterior: Posterior, mixing: Mixing, leverage: Leverage) -> tuple[Finding, ...]:
    return _found(
        convergence(posterior, mixing),
        *posterior.notes,
        selection.saturation(posterior),
        selection.missed_terms(posterior),
        residuals.many_outliers(posterior),
        residuals.autocorrelation(posterior),
        steering(posterior, leverage),
    )


def of_prediction(
    posterior: Posterior, rows: Rows, kind: str, forecast: bool | None
) -> tuple[Finding, ...]:
    return _found(
        new_rows.unplaced_in_time(posterior, rows, forecast),
        new_rows.unweighted(posterior, rows, kind),
    )
