"""Every warning about a fit. A check is a function that returns a `Finding`, or None.

The lists here are the only places where checks are run.
"""

from dataclasses import replace
from typing import Any

import pandas as pd

from sph_stan.checks import (
    absorbed,
    cells,
    data,
    discounting,
    events,
    grouped,
    information,
    intervals,
    new_rows,
    quantiles,
    residuals,
    selection,
    series,
    smooths,
    spellings,
    term_tests,
    tied_values,
)
from sph_stan.checks.convergence import convergence
from sph_stan.checks.convergence import more_draws_may_help as more_draws_may_help
from sph_stan.checks.curvature import missing_curve
from sph_stan.checks.remedies import open_remedies
from sph_stan.checks.serial import autocorrelation
from sph_stan.checks.serial_in_units import serial_in_units
from sph_stan.checks.spread import unequal_spread
from sph_stan.checks.steering import steering
from sph_stan.design.design import Design, Rows
from sph_stan.design.forecast_rows import Future
from sph_stan.errors import Finding
from sph_stan.inference.covariance import Covariance
from sph_stan.inference.mixing import Mixing
from sph_stan.model.model_data import ModelData
from sph_stan.model.options import Options
from sph_stan.model.priors.base import Built
from sph_stan.posterior.record import Posterior
from sph_stan.screening.stage import Screening


def _found(*results: Finding | None) -> tuple[Finding, ...]:
    return tuple(filter(None, results))


def of_data(
    design: Design, model_data: ModelData, built: Built, options: Options
) -> tuple[Finding, ...]:
    """Run the checks that need no draws, while the model is built."""
    problem, first_fit = model_data.problem, model_data.first_fit
    return _found(
        absorbed.omitted_columns(design),
        data.constant_columns(design, problem),
        data.collinear_columns(design, problem),
        spellings.similar_levels(design, options.cluster),
        data.too_few_rows(problem, options),
        None if design.discrete else data.guessed_scale(problem, options),
        selection.confounding(built.confounded),
        data.unusable_scale(design, problem, first_fit, options),
        discounting.codes(design, model_data.decisions),
        discounting.cut_off_values(design, model_data.decisions),
        *(_of_screening(design, model_data.screening, options) if model_data.screening else ()),
    )


def of_events(design: Design, model_data: ModelData, options: Options) -> tuple[Finding, ...]:
    """Run the further checks that a binomial or count response needs, and that need no draws."""
    separated = events.separation(design, model_data, options)
    far = events.far_values(design, model_data.decisions)
    if separated and separated.kind == "separation":  # A term may then rest on any of its rows.
        far = [each for each in far if each.kind != "rival_fit"]
    return _found(events.impossible_responses(design, model_data.decisions), *far, separated)


def _of_screening(design: Design, found: Screening, options: Options) -> tuple[Finding, ...]:
    return _found(
        (discounting.predicted_outliers(design, found) if options.judges_residuals else None)
        or discounting.close_call(design, found, options),
        discounting.moved_by_levels(design, found),
    )


def ties(posterior: Posterior) -> Finding | None:
    """Warn if the response has two values, a point mass, or a grid that the fit sticks to."""
    kind: Any = quantiles if posterior.options.quantile else tied_values
    return tied_values.two_values(posterior) or kind.mass(posterior) or kind.sticking(posterior)


def of_fit(posterior: Posterior, mixing: Mixing) -> tuple[Finding, ...]:
    """Run the checks of a sampled fit, and keep only the remedies that it can take."""
    found = (_of_events if posterior.design.discrete else _of_errors)(posterior, mixing)
    return tuple(replace(each, remedies=open_remedies(each.remedies, posterior)) for each in found)


def _of_events(posterior: Posterior, mixing: Mixing) -> tuple[Finding, ...]:
    return _found(
        convergence(posterior, mixing),
        *posterior.notes,
        cells.held_cells(posterior),
        cells.lost_to_gaps(posterior.design),
        selection.few_rows_a_column(posterior),
        information.posterior_of_a_survey(posterior),
        smooths.lone_end(posterior),
        smooths.lacking_level(posterior),
        events.fractions(posterior),
        events.heaped_code(posterior),
        events.overdispersion(posterior),
        events.excess_zeros(posterior),
    )


def _of_errors(posterior: Posterior, mixing: Mixing) -> tuple[Finding, ...]:
    within, tied, design = posterior.within_levels, ties(posterior), posterior.design
    in_units = posterior.has_levels or design.panel
    has_mass = tied is not None and tied.kind == "point_mass" and not posterior.perfect_fit
    # A curve that is too stiff leaves runs in the residuals, and its own warning says so.
    curve = smooths.lacking_level(posterior) or smooths.too_stiff(posterior)
    explained = in_units or (curve and not curve.is_note)
    return _found(
        convergence(posterior, mixing),
        # A point mass has its own warning, which says more.
        *(note for note in posterior.notes if not (note.kind == "perfect_fit" and has_mass)),
        cells.held_cells(posterior),
        cells.lost_to_gaps(design),
        selection.few_rows_a_column(posterior),
        *(quantiles.of_tail(posterior, level) if (level := posterior.options.quantile) else ()),
        information.heterogeneous_studies(posterior) if design.known_se else None,
        information.only_censored(posterior),
        information.posterior_of_a_survey(posterior),
        selection.reproduced_response(posterior),
        selection.saturation(posterior),
        selection.missed_terms(posterior),
        residuals.many_outliers(posterior),
        residuals.stand_off(within) or grouped.stand_off(posterior),
        residuals.rests_on_heavy_rows(posterior) or residuals.rests_on_far_rows(posterior),
        smooths.lone_end(posterior),
        series.discounted_end(posterior),
        *(series.of_times(posterior) if posterior.options.ar or design.history else ()),
        (unit_root := series.unit_root(posterior) if posterior.options.ar else None),
        unit_root and series.conditional_likelihood(posterior),
        grouped.confounded(posterior),
        grouped.many_outlying(posterior),
        serial_in_units(posterior) or (None if explained else autocorrelation(posterior)),
        tied,
        # If bad rows have tilted the line, patterns in the residuals are only a symptom.
        *(_found(steering(within)) or (missing_curve(within), unequal_spread(posterior))),
        curve,
    )


def of_mode(point: Posterior) -> tuple[Finding, ...]:
    """Run the checks that concern the estimate itself, and not its intervals."""
    discounted = residuals.many_discounted(point)
    return _found(*point.notes, discounted, steering(point), ties(point))


def of_prediction(
    posterior: Posterior, rows: Rows, kind: str, forecast: bool | None
) -> tuple[Finding, ...]:
    return _found(
        series.conditional_likelihood(posterior),
        new_rows.unplaced_in_time(posterior, rows, forecast),
        new_rows.unweighted(posterior, rows, kind),
        cells.held_new_cells(posterior.design, rows),
        absorbed.unknown_levels(posterior.design, rows),
        new_rows.extrapolation(posterior, rows),
        smooths.beyond_the_data(posterior, rows),
    )


def of_forecast(posterior: Posterior, rows: Rows, future: Future) -> tuple[Finding, ...]:
    return _found(
        series.conditional_likelihood(posterior),
        new_rows.unknown_periods(posterior, rows),
        new_rows.discounted_origin(posterior, future),
        new_rows.unweighted(posterior, rows, "response"),
        cells.held_new_cells(posterior.design, rows),
        absorbed.unknown_levels(posterior.design, rows),
        new_rows.extrapolation(posterior, rows),
        smooths.beyond_the_data(posterior, rows),
    )


def of_means(posterior: Posterior, rows: Rows) -> tuple[Finding, ...]:
    return _found(smooths.beyond_the_data(posterior, rows))


def of_clusters(posterior: Posterior, cluster: Any) -> tuple[Finding, ...]:
    """Check clusters that are given after the fit."""
    return _found(spellings.similar_clusters(posterior.design, cluster))


def of_backtest(posterior: Posterior, rows: Rows) -> tuple[Finding, ...]:
    remedy = "Check those values, or pass guard=True to forecast from the edge of the range."
    return _found(
        new_rows.unweighted(posterior, rows, "response"),
        cells.held_new_cells(posterior.design, rows),
        new_rows.extrapolation(posterior, rows, remedy),
        smooths.beyond_the_data(posterior, rows),
    )


def of_covariance(covariance: Covariance, method: str) -> tuple[Finding, ...]:
    return _found(intervals.unseen_variance(covariance, method))


def of_anova(table: pd.DataFrame, method: str) -> tuple[Finding, ...]:
    return _found(term_tests.untestable(table, method))
