"""The entry points `fit`, `fit_arrays`, `load` and `mode`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from sph_stan import checks
from sph_stan.design import Design, from_arrays, from_formula
from sph_stan.design.timeline import timeline
from sph_stan.errors import raise_findings
from sph_stan.model import supported
from sph_stan.model.keywords import FitOptions, split_options
from sph_stan.model.options import Options
from sph_stan.model.serial import with_checked_panel
from sph_stan.model.spec import TRUSTED
from sph_stan.numerics import autoregression
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.event_analysis import analyse
from sph_stan.support import arguments
from sph_stan.support.memory import naming_lack_of_memory
from sph_stan.workflows.pipeline import at_one_point, estimate, prepare
from sph_stan.workflows.quantiles import QuantileFits
from sph_stan.workflows.result import Fit, checked
from sph_stan.workflows.weights import require_comparable_weights


def fit(
    formula: str,
    data: Any,
    *,
    context: Mapping[str, Any] | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit a robust Bayesian regression, such as `fit("y ~ x + C(group)", data, seed=1)`.

    `data` is a pandas or polars frame, or a dict of columns. `context` holds any functions or
    constants of your own that the formula uses. The options, each with its default first:

    family         None (a continuous response), "binomial", "poisson", "negative_binomial"
    estimand       "typical", or "mean": least squares, less only codes and impossible values
    loss           "sph", "l1", "l2", "pseudo_huber"
    prior          "auto" ("ridge", or with as many numeric columns as rows "adaptive"),
                   "spike_slab", "horseshoe", or a Ridge, SpikeSlab or Horseshoe
    scale          "auto" (a robust estimate; sampled for "l2"), "sample", a number, or a
                   formula such as "~ x + site" for its log
    contamination  "auto" (screen the rows), "learn" (an outlier component too), 0, or its share
    resolution     "auto" (found from the response), 0, or the step that it was rounded to
    alpha          None (learned), or a number: near 0 is median regression, large is least squares
    alpha_prior    (0.5, 0.05), the shape and rate of the gamma prior on alpha^2
    quantile       None, or the level, between 0 and 1, of a quantile to fit in place of the centre
    limits         None, or (lower, upper), either of which may be None: a response at or beyond
                   a limit is censored there
    censored       None, or a column name or an array of "left", "right" and "none", or
                   (lower, upper), two such of the bounds of an interval
    ar             0, or the order of autoregressive errors
    series         None, or the column whose levels each have their own run of those errors. With
                   one grouping it is that grouping
    time           None (the rows' order, or dates in the index), or the column that orders a series
    se             None, or each row's known standard error, as in a meta-analysis
    method         "auto" (widen the draws where the data show them too narrow), "posterior",
                   "sandwich", "cluster", "hac", "hc1", "adjusted". Every report then follows it
    cluster        None, a column name or an array, or a list of two
    absorb         None, or the columns whose levels get fixed effects that are not reported.
                   "a:b" is a combination
    weights        None, a column name or an array of precisions, which are no survey weights.
                   Weight w gives an error scale of sigma / sqrt(w). Under a `family` they are a
                   share's trials, or else how many times each row counts
    sampling_weights, strata
                   None, or those of a survey, whose sampling units are `cluster`
    offset         None, a column name or an array
    missing        "drop", "raise"
    engine         "auto", "gibbs", "stan", "cmdstan", "stanli"
    chains         4
    warmup, draws  per chain; the defaults depend on the engine and the prior
    seed           None (a fresh one), or a whole number
    cores          None (all), or how many chains run at once. It never changes the result
    progress       None (a bar for long fits on a terminal or in a notebook), True, False
    target_accept  Stan's target acceptance rate
    """
    settings, for_design = split_options(options)
    return fit_design(from_formula(formula, data, context=context, **for_design), settings)


def fit_arrays(X: Any, y: Any, intercept: bool = True, **options: Unpack[FitOptions]) -> Fit:
    """Fit `y` on the columns of `X`, an array or a frame. The options are those of `fit`."""
    settings, for_design = split_options(options)
    design = from_arrays(X, y, intercept=arguments.flag("intercept", intercept), **for_design)
    return fit_design(design, settings)


def fit_design(design: Design, options: Options) -> Fit:
    with naming_lack_of_memory():
        return checked(estimate(design, timeline(design), options))


def load(
    path: str | os.PathLike[str], *, trusted: bool = False, context: Mapping[str, Any] | None = None
) -> Any:
    """Open a saved `Fit`, or the fits that `fit_quantiles` made.

    Its formula may use only the built-in transforms. For one that calls your own functions, pass
    them in `context` with `trusted=True`, and do so only for a file whose origin you trust.
    """
    from sph_stan.posterior import storage

    trusted = arguments.flag("trusted", trusted)
    found = storage.load(path, trusted=trusted, context=context)
    return QuantileFits([*map(Analysis, found)]) if isinstance(found, list) else Fit(analyse(found))


@dataclass(frozen=True, eq=False)
class Mode:
    """The posterior mode."""

    coef: pd.Series
    alpha: float
    sigma: float
    ar: tuple[float, ...]
    contamination: float = 0.0  # the share of outlying rows

    def __repr__(self) -> str:
        errors = f"alpha {self.alpha:.4g}, sigma {self.sigma:.4g}"
        errors += f", contamination {self.contamination:.3g}" if self.contamination else ""
        errors += "".join(f", ar[{lag}] {phi:.3f}" for lag, phi in enumerate(self.ar, start=1))
        return f"Posterior mode ({errors})\n{self.coef.to_string(max_rows=30)}"


def mode(
    formula: str,
    data: Any,
    *,
    context: Mapping[str, Any] | None = None,
    **options: Unpack[FitOptions],
) -> Mode:
    """Return the posterior mode under a ridge prior, without sampling. It takes `fit`'s options.

    It is the joint mode of the coefficients, log alpha^2, log sigma and the logit of the share of
    outliers. With those it is the mode nearest the high-breakdown start.
    """
    settings, for_design = split_options(options)
    design = from_formula(formula, data, context=context, **for_design)
    settings = settings.for_design(design)
    supported.require(settings.asked(design, call="mode"))
    design = with_checked_panel(design, settings.ar)
    require_comparable_weights(design)
    prepared = prepare(design.with_dummies(), timeline(design), settings, precise=True)
    built = prepared.built
    assert built.reduction is not None
    start = built.model.start
    coef = built.units.coefficients(built.reduction.expand(start.coef[None], None, None))[0]
    sigma = start.sigma * built.units.sigma_spread
    point = at_one_point(prepared, coef, sigma)
    raise_findings(checks.of_mode(point))
    return Mode(
        pd.Series(coef, design.terms, name="coef"),
        point.alpha,
        sigma,
        tuple(autoregression.coefficients(start.partial).tolist()),
        start.shares[0] if point.has_outlier_component else float(np.mean(point.kinds > TRUSTED)),
    )
