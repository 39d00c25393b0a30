"""Rolling forecasts, one or more steps ahead."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from sph_stan import checks
from sph_stan.checks import batches
from sph_stan.design import from_arrays
from sph_stan.design.timeline import timeline
from sph_stan.errors import Finding, InputError, message_of, raise_findings
from sph_stan.inference.predict import predict
from sph_stan.inference.summary import tail_probabilities
from sph_stan.model import supported
from sph_stan.model.families.quantile import pinball
from sph_stan.model.keywords import FitOptions, quantile_levels, split_for_quantiles, split_options
from sph_stan.model.options import Options
from sph_stan.support import arguments
from sph_stan.tables.frames import as_frame
from sph_stan.workflows import windows
from sph_stan.workflows.batch import run_batch
from sph_stan.workflows.pipeline import estimate, estimate_without_outliers

_FEWEST_ROWS = 5


class _Outcome(NamedTuple):
    """The forecast from one window, and what its fit found."""

    values: np.ndarray  # as from `predict`, with a second row, unguarded, if there is a guard
    converged: bool
    findings: tuple[Finding, ...]


def backtest(
    data: Any,
    target: str,
    lags: int = 2,
    *,
    start: Any,
    end: Any = None,
    window: int | None = None,
    level: float = 0.95,
    refit_without_outliers: bool = False,
    clip: float | None = None,
    guard: bool = False,
    quantiles: Sequence[float] | None = None,
    horizon: int = 1,
    **options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Forecast `target` in each period from `start` to `end`, from `lags` lags of every series.

    Each forecast is fitted to the `window` rows before it: by default, as many as are usable
    before `start`. A lagged series that is incomplete in a window is left out of that window.
    With a `horizon` above 1, the lags and the window end that many periods before the forecast.
    `clip` limits each predictor to that many interquartile ranges from its median in the window.
    `guard` holds the predictors of each forecast within the range that its fit saw.
    The options are those of `fit`, and `cores` is the number of fits run at once.

    Returns `actual`, `forecast`, the predictive interval `lower` and `upper`, `posterior_mse`,
    which is E[(actual - regression line)^2], and whether the fit `converged`. With a guard,
    `unguarded` is the forecast from the predictors as they were.

    With `quantiles`, those are forecast in place of the centre, and sorted so that they never
    cross. Each level, such as 0.1, has the columns `forecast_0.1`, its loss `pinball_0.1`, and
    `below_0.1`, whose mean is its coverage.
    """
    settings, for_design = split_options(options)
    each = [settings] if quantiles is None else split_for_quantiles(quantiles, options)[0]
    supported.require({**options, "call": "backtest"})
    for_design = {name: value for name, value in for_design.items() if value is not None}
    table = windows.numeric_series(data)
    windows.require_column(table, target, "The target")
    lags, horizon = arguments.whole("lags", lags, 1), arguments.whole("horizon", horizon, 1)
    clip = None if clip is None else arguments.positive("clip", clip)
    guard = arguments.flag("guard", guard)
    tail_probabilities(level)
    refits = arguments.flag("refit_without_outliers", refit_without_outliers)
    if refits and not settings.law.robust:
        raise InputError(
            f"loss={settings.loss!r} has no outlier scores, so it cannot refit without outliers."
        )
    missing = arguments.choice("missing", for_design.pop("missing", "drop"), ["drop", "raise"])
    for_design.pop("scale", None)
    for_design.pop("serial", None)
    for_design.pop("most_dummies", None)
    table, by_row = _split_off(table, target, as_frame(data).index, for_design)

    first = windows.place_of(table.index, start, "start")
    last = len(table) - 1 if end is None else windows.place_of(table.index, end, "end", last=True)
    if last < first:
        raise InputError(f"end={end!r} comes before start={start!r}.")
    usable = windows.usable_rows(table.iloc[: max(first - horizon + 1, 0)], target, lags, horizon)
    window = usable if window is None else arguments.whole("window", window, _FEWEST_ROWS)
    if not _FEWEST_ROWS <= window <= usable:
        raise InputError(
            f"Only {usable} rows before start={start!r} have {target!r} and its {lags} lags"
            f"{f' at a horizon of {horizon}' * (horizon > 1)}, "
            f"and the window needs {max(window, _FEWEST_ROWS)}. Start later, or shorten it."
        )

    def tasks() -> Iterator[tuple[Any, ...]]:
        for now in range(first, last + 1):
            stop = now - horizon + 1  # the first period that is not yet known
            past = table.iloc[stop - window - lags - horizon + 1 : stop]
            cut = windows.make_window(past, table.index[[now]], target, lags, clip, horizon)
            # Seeded by the period, so that a forecast does not depend on which others are made.
            seed = int(np.random.SeedSequence([settings.seed, now]).generate_state(1)[0])
            extras = {
                name: values[np.r_[stop - window : stop, now]] for name, values in by_row.items()
            }
            for own in each:
                own = replace(own, seed=seed, cores=1, progress=False)
                yield cut, extras, missing, own, level, refits, guard

    periods = table.index[first : last + 1]
    results = list(
        run_batch(
            _forecast,
            tasks(),
            len(periods) * len(each),
            cores=settings.cores,
            progress=settings.progress,
            label="Forecasts",
        )
    )
    actual = table[target].iloc[first : last + 1]
    by_period = [results[j : j + len(each)] for j in range(0, len(results), len(each))]
    findings = [tuple(found for result in own for found in result.findings) for own in by_period]
    raise_findings(filter(None, [batches.summary(dict(zip(periods, findings, strict=True)))]))
    if quantiles is None:
        return _tabulate(actual, results)
    return _tabulate_quantiles(actual, by_period, quantile_levels(quantiles))


def _split_off(
    table: pd.DataFrame, target: str, given_index: pd.Index, specs: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Take weights and offset, each a column name or an array, out of the series."""
    by_row = {}
    for role, spec in specs.items():
        if isinstance(spec, str):
            windows.require_column(table, spec, role)
            if spec == target:
                raise InputError(f"{role} cannot be the target: its value is not known in advance.")
            by_row[role] = table[spec].to_numpy()
        elif spec is not None:
            aligned = not isinstance(spec, pd.Series) or spec.index.equals(given_index)
            if not aligned or np.shape(spec) != given_index.shape:
                raise InputError(f"{role} must have one value for each row of the data, in order.")
            values = pd.Series(np.asarray(spec), given_index).reindex(table.index)
            by_row[role] = values.to_numpy()
    return table.drop(columns=[spec for spec in specs.values() if isinstance(spec, str)]), by_row


def _forecast(
    cut: windows.Window,
    extras: dict[str, np.ndarray],
    missing: str,
    options: Options,
    level: float,
    refit: bool,
    guard: bool,
) -> _Outcome:
    """Fit one window and forecast its next row.

    Findings are returned, since a worker's warnings would be lost or repeated.
    """
    try:
        training: dict[str, Any] = {name: values[:-1] for name, values in extras.items()}
        design = from_arrays(cut.x, cut.y, missing=missing, scale=options.scale_formula, **training)
        result = estimate(design, timeline(design), options)
        if refit:
            result = estimate_without_outliers(result)
        posterior = result.posterior
        ahead = [cut.ahead]
        if guard:
            ahead.insert(0, cut.within_range_of(posterior.design.index[~posterior.excluded]))
        known = {name: values[-1:] for name, values in extras.items()}
        rows = [design.encoder.encode(row, **known) for row in ahead]
        time = posterior.timeline.end + cut.horizon - 1
        places = posterior.dependence.of_periods(np.array([[0, time]]))
        values = np.vstack([predict(posterior, row, level, "response", places) for row in rows])
        of_new_row = checks.of_backtest(posterior, rows[0])
    except InputError as error:
        raise InputError(
            f"In the window before {cut.ahead.index[0]}: " + message_of(error)
        ) from None
    # Forecasts of several steps overlap, so their errors are bound to be correlated.
    findings = [f for f in result.findings if cut.horizon == 1 or f.kind != "autocorrelation"]
    return _Outcome(values, result.converged, (*findings, *of_new_row))


def _tabulate(actual: pd.Series, results: list[_Outcome]) -> pd.DataFrame:
    values = np.array([result.values[0] for result in results])
    table = pd.DataFrame(values[:, :3], actual.index, ["forecast", "lower", "upper"])
    table.insert(0, "actual", actual)
    table["posterior_mse"] = (actual - table["forecast"]) ** 2 + values[:, 3]
    table["converged"] = [result.converged for result in results]
    if len(results[0].values) > 1:
        table["unguarded"] = [result.values[1, 0] for result in results]
    return table


def _tabulate_quantiles(
    actual: pd.Series, results: list[list[_Outcome]], levels: list[float]
) -> pd.DataFrame:
    forecasts = np.sort([[result.values[0, 0] for result in own] for own in results], axis=1)
    table = actual.to_frame("actual")
    for level, forecast in zip(levels, forecasts.T, strict=True):
        errors = actual.to_numpy() - forecast
        table[f"forecast_{level:g}"] = forecast
        table[f"pinball_{level:g}"] = pinball(errors, level)
        table[f"below_{level:g}"] = np.where(np.isnan(errors), np.nan, errors < 0)
    table["converged"] = [all(result.converged for result in own) for own in results]
    return table
