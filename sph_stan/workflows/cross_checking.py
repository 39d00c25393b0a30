"""Sample one posterior with both engines, and compare them in Monte Carlo standard errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from sph_stan.design import Design, from_formula
from sph_stan.design.timeline import Timeline, timeline
from sph_stan.errors import InputError, raise_findings
from sph_stan.model import supported
from sph_stan.model.grouped import as_fitted
from sph_stan.model.keywords import FitOptions, split_options
from sph_stan.model.options import Options
from sph_stan.model.spec import SHARE_NAMES
from sph_stan.numerics.diagnostics import batch_error, effective_size, split
from sph_stan.posterior.record import Posterior
from sph_stan.reports.event_analysis import analyse
from sph_stan.workflows.pipeline import prepare, sample
from sph_stan.workflows.plan import choose_engine, plan_sampling
from sph_stan.workflows.result import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FALSE_ALARMS = 0.001  # the chance that two correct samplers fail, over all comparisons together
_TAILS = (0.05, 0.95)
# Batches cannot show the error in an inclusion probability that rests on a handful of visits.
_LEAST_INCLUSION_ERROR = 0.005
_FEWEST_EFFECTIVE_DRAWS = 100
_LEVELS_COMPARED = 8  # at most, of each grouping


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The comparison of the Gibbs sampler with Stan that `cross_check` returns.

    `table` has a row for each parameter and statistic: `gibbs`, `stan`, the `mcse` of their
    difference, and that difference in those units, `z`. They `agree` if no |z| exceeds `limit` and
    both ran long enough to tell.

    Under a spike-and-slab both sample the relaxed prior, so `z` tests the samplers alone. The
    columns `exact` and `relaxation_bias` then hold the point-mass answer, and the gap from it.
    """

    table: pd.DataFrame
    agree: bool
    limit: float
    verdict: str
    gibbs: Fit
    stan: Fit

    def plot(self) -> "Figure":
        """Plot the largest differences against the limit, in Monte Carlo standard errors."""
        from sph_stan.reports.plots import plot_cross_check

        return plot_cross_check(self.table, self.limit)

    def __repr__(self) -> str:
        worst = self.table.iloc[np.argsort(-self.table["z"].abs().to_numpy())[:6]]
        table = worst.to_string(float_format="{:.4g}".format)
        return f"{self.verdict}\n\nLargest differences:\n{table}"


def cross_check(
    formula: str,
    data: Any,
    *,
    context: Mapping[str, Any] | None = None,
    **options: Unpack[FitOptions],
) -> CrossCheck:
    """Check the Gibbs sampler and Stan against each other. The options are those of `fit`."""
    settings, for_design = split_options(options)
    design = from_formula(formula, data, context=context, **for_design)
    return cross_check_design(design, timeline(design), settings)


def cross_check_design(design: Design, line: Timeline, options: Options) -> CrossCheck:
    options = options.for_design(design)
    supported.require(options.asked(design, call="cross_check"))
    if options.engine == "gibbs":
        raise InputError("cross_check always runs Gibbs; engine picks the Stan back end. Drop it.")
    if options.draws is not None and options.draws < 20:
        raise InputError("cross_check needs draws of 20 or more to estimate Monte Carlo errors.")
    back_end = choose_engine(replace(options, engine=options.engine.replace("auto", "stan")))
    for_gibbs, for_stan = (plan_sampling(design, options, name) for name in ("gibbs", back_end))
    prepared = prepare(as_fitted(design, options), line, options)
    relaxed = prepared.relaxed()
    exact = sample(prepared, "gibbs", for_gibbs)
    stan = sample(relaxed, back_end, for_stan)
    inexact = relaxed.built is not prepared.built
    gibbs = sample(relaxed, "gibbs", for_gibbs) if inexact else exact

    # The moments of a coefficient that is nearly always in its spike rest on too few draws.
    terms = np.arange(gibbs.mean.size)
    if gibbs.inclusion is not None:
        terms = terms[gibbs.inclusion > 0.5]
    ours, theirs = _statistics(gibbs, terms), _statistics(stan, terms)
    table = pd.DataFrame({"gibbs": ours["value"], "stan": theirs["value"]})
    table["mcse"] = np.hypot(ours["mcse"], theirs["mcse"])
    table["z"] = (table["stan"] - table["gibbs"]) / table["mcse"]
    if inexact:
        table["exact"] = _statistics(exact, terms)["value"]
        table["relaxation_bias"] = table["gibbs"] - table["exact"]
    fewest = min(ours["ess"].min(), theirs["ess"].min())
    limit = float(-special.ndtri(_FALSE_ALARMS / 2 / len(table)))
    agree, verdict = _judge(table, limit, fewest)
    fits = analyse(exact), analyse(stan)
    # Both fits find the same things in the data, in slightly different numbers.
    raise_findings({found.kind: found for fit in fits[::-1] for found in fit.findings}.values())
    return CrossCheck(table, agree, limit, verdict, *map(Fit, fits))


def _mean_error(draws: np.ndarray) -> tuple[float, float]:
    """Return the Monte Carlo error of the mean of draws (chain, draw), and their effective size."""
    ess = float(np.nan_to_num(effective_size(split(draws[None]))[0], nan=1.0))
    return float(draws.std() / np.sqrt(ess)), ess


def _statistics(posterior: Posterior, terms: np.ndarray) -> pd.DataFrame:
    """Return the statistics to compare, each with its Monte Carlo error and effective size."""
    names = posterior.design.terms
    draws = dict(
        zip(
            (names[j] for j in terms),
            posterior.line.coefficients(terms).transpose(2, 0, 1),
            strict=True,
        )
    )
    for name, values in posterior.free_parameters().items():
        # Positive parameters are skewed, and their logs have steadier moments.
        skewed = name in (*posterior.draws.parameters, "sigma", "tau", "slab", *SHARE_NAMES)
        skewed |= ": sd(" in name or name.endswith(": contamination")
        draws[f"<log {name}>" if skewed else f"<{name}>"] = np.log(values) if skewed else values

    for group, levels in posterior.levels.items():
        grouping, effects = levels.grouping, levels.draws.effects
        for j in range(0, len(grouping.levels), len(grouping.levels) // _LEVELS_COMPARED + 1):
            for t, term in enumerate(grouping.terms):
                name = f"<{group}[{grouping.levels[j]}]: {term}>"
                draws[name] = effects[:, t, j].reshape(posterior.shape)

    rows: dict[tuple[str, str], tuple[float, float, float]] = {}
    for name, values in draws.items():
        rows[name, "mean"] = (values.mean(), *_mean_error(values))
        if (sd := values.std()) == 0:
            continue
        rows[name, "sd"] = (sd, _mean_error((values - values.mean()) ** 2)[0] / (2 * sd), np.nan)
        for tail in _TAILS:
            edge = np.quantile(values, tail)
            error = _mean_error((values <= edge).astype(float))[0]
            low, high = np.quantile(values, np.clip([tail - 2 * error, tail + 2 * error], 0, 1))
            rows[name, f"{tail:.0%}"] = (edge, (high - low) / 4, np.nan)
    if posterior.inclusion is not None and posterior.draws.inclusion is not None:
        errors = np.hypot(batch_error(posterior.draws.inclusion), _LEAST_INCLUSION_ERROR)
        for j in range(int(posterior.design.intercept), len(names)):
            # As many tosses of a fair coin would give the same error.
            rows[names[j], "inclusion"] = (posterior.inclusion[j], errors[j], 0.25 / errors[j] ** 2)
    index = pd.MultiIndex.from_tuples(list(rows), names=["parameter", "statistic"])
    return pd.DataFrame(list(rows.values()), index, ["value", "mcse", "ess"])


def _judge(table: pd.DataFrame, limit: float, fewest: float) -> tuple[bool, str]:
    """Return whether the samplers agree, and the verdict in words."""
    size = table["z"].abs().fillna(np.inf)
    parameter, statistic = size.idxmax()
    measured = (
        f"the largest of {len(table)} differences is {size.max():.1f} Monte Carlo standard errors "
        f"({statistic} of {parameter}), against a limit of {limit:.1f}."
    )
    enough = not fewest < _FEWEST_EFFECTIVE_DRAWS
    agree = bool(enough and size.max() <= limit)
    if not enough:
        verdict = f"Inconclusive on {fewest:.0f} effective draws, so raise draws: {measured}"
    else:
        verdict = f"Gibbs and Stan {'agree' if agree else 'DISAGREE'}: {measured}"
    if "relaxation_bias" in table:
        bias = table["relaxation_bias"].xs("inclusion", level="statistic").abs()
        verdict += (
            f"\nBoth sampled the relaxed prior. Relaxing moves inclusion by up to {bias.max():.3f} "
            f"({bias.idxmax()}) from the exact prior's; that is no fault of either sampler."
        )
    return agree, verdict
