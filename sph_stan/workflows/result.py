"""The result that users hold. It only hands over to the report modules."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sph_stan.errors import InputError, raise_findings
from sph_stan.inference.decisions import describe_decisions
from sph_stan.inference.groups import (
    chosen_groups,
    describe_groups,
    effects_of,
)
from sph_stan.inference.heterogeneity import heterogeneity
from sph_stan.inference.margins import Means
from sph_stan.model import supported
from sph_stan.reports import printing
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.event_analysis import analyse
from sph_stan.support import arguments
from sph_stan.support.memory import require_memory
from sph_stan.support.runtime import single_threaded_blas
from sph_stan.workflows.pipeline import estimate_without_outliers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """A fitted regression, made by `fit`, `fit_arrays` or `load`."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._posterior = analysis, analysis.posterior

    @property
    def engine(self) -> str:
        """The engine that ran: "gibbs", "stanli" or "cmdstan"."""
        return self._posterior.engine

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit, whether it was given or drawn."""
        return self._posterior.options.seed

    @property
    def converged(self) -> bool:
        """Whether the chains passed the checks of convergence."""
        return self._analysis.converged

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._posterior.design.y.size

    @property
    def coef(self) -> pd.Series:
        """Posterior means by term."""
        return pd.Series(self._posterior.mean, self._posterior.design.terms, name="coef", copy=True)

    @property
    def fitted(self) -> pd.Series:
        """The posterior mean of the line, offset included, or of a probability or a rate."""
        design = self._posterior.design
        return pd.Series(self._analysis.fitted(design.rows), design.index, name="fitted")

    @property
    def residuals(self) -> pd.Series:
        """The response less the `fitted` line, at each row used."""
        return (self._posterior.design.y - self.fitted).rename("residual")

    def quantile_residuals(self) -> pd.Series:
        """Return randomised quantile residuals, which are standard normal if the family holds."""
        values = self._analysis.quantile_residuals()
        return pd.Series(values, self._posterior.design.index, name="quantile_residual")

    @property
    def inclusion(self) -> pd.Series:
        """Each slope's posterior probability of being in the model."""
        return self._analysis.inclusion

    def selected(self, threshold: float = 0.5) -> list[str]:
        """Return the slopes whose inclusion probability is above `threshold`."""
        if not (arguments.is_number(threshold) and 0 <= threshold <= 1):
            raise InputError(f"threshold must be a number from 0 to 1; got {threshold!r}.")
        inclusion = self.inclusion
        return inclusion.index[inclusion > threshold].tolist()

    def credible_sets(self, level: float = 0.95) -> pd.DataFrame:
        """Return the smallest sets of closely correlated terms that each hold an effect.

        Each does so with probability `level` or more. There is a row for each `term` of each `set`,
        with the term's own `inclusion`, and the `probability` that at least one term of the set is
        in the slab.
        """
        return self._analysis.credible_sets(level)

    def summary(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        cluster: Any = None,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """Return the mean, sd, equal-tailed interval and convergence diagnostics by term.

        `method` and `cluster` are those of `intervals`. A scale formula's rows come last.
        `exponentiate` gives each coefficient as a `ratio`, such as an odds ratio or a rate ratio.
        """
        if arguments.flag("exponentiate", exponentiate):
            return self._analysis.ratios(level, method, cluster)
        table = self._analysis.summary(level, method, cluster)
        if names := list(self._posterior.scale_coefficients()):
            of_scale = self._analysis.other_parameters(level).loc[names]
            return pd.concat([table, of_scale.rename(lambda name: f"<{name}>")])
        return table

    def draws(self, name: str = "coef", method: str | None = None) -> np.ndarray:
        """Return the draws of the parameter `name`.

        It is "coef" (chain, draw, term), "ar" (chain, draw, lag), or a (chain, draw) scalar:
        "alpha", "sigma", and where the model has one "contamination", "tau", "slab", "q" or
        "dispersion".
        A scale formula's coefficients are "scale" (chain, draw, column). A group's parameters
        go by their printed names, such as "g: sd(Intercept)", and "g: effects" is
        (chain, draw, level, term).
        The coefficients follow the fit's `method`, and with `method="posterior"` are as sampled.
        """
        posterior, draws = self._posterior, self._posterior.draws
        named = {"alpha": np.full(posterior.shape, posterior.alpha)} | draws.parameters
        named |= {"sigma": draws.sigma, "ar": draws.ar}
        named |= posterior.counted_shares() | draws.hyper
        if draws.spread is not None:
            named["scale"] = draws.spread
        for group, levels in posterior.levels.items():
            own = levels.parameters() | {f"{group}: effects": levels.draws.effects.swapaxes(1, 2)}
            named |= {k: v.reshape(*posterior.shape, *v.shape[1:]) for k, v in own.items()}
        self._analysis.choose(method)
        if arguments.choice("name", name, ["coef", *named]) != "coef":
            return named[name].copy()
        numbers = 2.0 * posterior.size * posterior.mean.size
        require_memory(numbers, "A dense array of the draws", "Use summary() or to_arviz().")
        return self._analysis.with_draws_by(method).line.coefficients(slice(None)).copy()

    def intervals(
        self, level: float = 0.95, method: str | None = None, *, cluster: Any = None
    ) -> pd.DataFrame:
        """Return an interval for each term.

        `method` is the fit's own, or "auto", "posterior", "adjusted", "sandwich", "hc1", "hac" or
        "cluster". The last needs `cluster`: a column's name or an array, or a list of two.
        """
        return self._analysis.summary(level, method, cluster)[["lower", "upper"]]

    def vcov(self, method: str | None = None, *, cluster: Any = None) -> pd.DataFrame:
        """Return the covariance of the coefficients, by the methods of `intervals`."""
        terms = self._posterior.design.terms
        return pd.DataFrame(self._analysis.covariance(method, cluster).matrix, terms, terms)

    def anova(self, method: str | None = None, *, cluster: Any = None) -> pd.DataFrame:
        """Return a Wald test of each formula term, given the others that do not contain it.

        `statistic` is F, on `df` and `df_error` degrees of freedom. `method` and `cluster` are
        those of `intervals`.
        """
        return self._analysis.anova(method, cluster)

    def smooths(self, method: str | None = None, *, cluster: Any = None) -> pd.DataFrame:
        """Return each smooth's `k` and effective degrees of freedom, and a test that it is flat.

        The test has the columns of `anova`. Under a selection there is none, and each smooth has
        its `inclusion` probability.
        """
        return self._analysis.smooths(method, cluster)

    def hypothesis(
        self,
        expressions: str | Sequence[str],
        level: float = 0.95,
        method: str | None = None,
        *,
        cluster: Any = None,
        joint: bool = False,
    ) -> pd.DataFrame:
        """Summarise each expression in the coefficients, such as "a > b" or "exp(a) - 1".

        A comparison is summarised as its left side less its right, and an inequality also has its
        `probability`. `method` and `cluster` are those of `intervals`. With `joint`, the result is
        one Wald test that they are all 0, with the columns of `anova`.
        """
        if arguments.flag("joint", joint):
            return self._analysis.joint_test(expressions, method, cluster)
        return self._analysis.hypothesis(expressions, level, method, cluster)

    def r2(self) -> np.ndarray:
        """Return draws (chain, draw) of the Bayesian R-squared among the inliers."""
        return self._analysis.r2().reshape(self._posterior.shape)

    def predict(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "mean",
        *,
        offset: Any = None,
        weights: Any = None,
        forecast: bool | None = None,
        groups: bool | str | Sequence[str] = True,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """Return the mean and an interval for each new row, or for the rows used.

        `kind="mean"` bounds the regression line and `kind="response"` a new observation,
        outliers included. `kind="inlier"` bounds one that is not an outlier, and `kind="observed"`
        a censored response as it would be recorded. Under a `family` the mean is a probability or a
        rate, `kind="link"` gives the linear predictor, and `weights` are a new row's trials.
        With autoregressive errors, rows whose labels continue the sample's are forecast from its
        last residuals; `forecast` says outright whether the rows directly follow the sample.
        A known level of a group gets its effects, and a new one their uncertainty. `groups=False`
        gives the population's line, and names of groups keep only those.
        `original_scale` undoes a log or sqrt of the response, and allows for the errors in the
        mean.
        """
        design, rows, kept = self._posterior.design, None, chosen_groups(self._posterior, groups)
        if new is not None:
            rows = design.encoder.encode(new, offset=offset, weights=weights, groups=kept)
        elif offset is not None or weights is not None or forecast:
            raise InputError("offset, weights and forecast describe new rows. Pass those as `new`.")
        elif len(kept) < len(design.groupings):
            rows = design.rows.in_groups(kept)
        values = self._analysis.predict(rows, level, kind, forecast, original_scale)
        return pd.DataFrame(values[:, :3], (rows or design).index, ["mean", "lower", "upper"])

    def forecast(
        self, steps: int, new: Any = None, level: float = 0.95, original_scale: bool = False
    ) -> pd.DataFrame:
        """Forecast the next `steps` periods of each series, with an interval for the response.

        `new` has those periods' predictors, if the formula has any besides time, the series and
        lags of the response. Its rows are matched by their times, or else taken in order.
        `original_scale` undoes a log, sqrt or diff of the response.
        """
        future = self._analysis.future(arguments.whole("steps", steps, 1), new)
        values = self._analysis.forecast(future, [level], original_scale)
        return pd.DataFrame(values, future.labels, ["mean", "lower", "upper"])

    def means(
        self,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        *,
        level: float = 0.95,
        original_scale: bool = False,
        method: str | None = None,
        cluster: Any = None,
    ) -> Means:
        """Return the average prediction, were every row to have each value of the predictors `by`.

        `at` gives values, for those or for others. `.contrasts()` of the result compares pairs.
        """
        with single_threaded_blas():
            return self._analysis.margins(original_scale, method, cluster).means(by, at, level)

    def effects(
        self,
        variables: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        original_scale: bool = False,
        method: str | None = None,
        cluster: Any = None,
    ) -> pd.DataFrame:
        """Return each variable's average slope, or its levels' average contrasts with the first.

        They go through every interaction and spline. `by` gives them within each of its levels.
        """
        with single_threaded_blas():
            margins = self._analysis.margins(original_scale, method, cluster)
            return margins.effects(variables, by, level)

    def groups(self, level: float = 0.95) -> pd.DataFrame:
        """Return, by group and term, the `sd` of the ordinary levels' effects and its interval.

        A column `cor(a)` holds each later term's correlation with the term a.
        """
        return describe_groups(self._posterior, level)

    def group_effects(self, group: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Return, by level and term, how far the level's coefficient lies from the population's.

        Each level also has its `rows`, its `distance` in the ordinary levels' sds and its
        `probability` of being outlying, and is `flagged` if that is above one half. An
        absorbed factor has only the `mean` and the `rows`.

        """
        return effects_of(self._posterior, group, level)

    def heterogeneity(self, level: float = 0.95) -> pd.DataFrame:
        """Return `mean sd lower upper` of three quantities of a random-effects meta-analysis.

        `tau` is the sd of the true effects about the line, `I2` their share of an estimate's
        variance, and `new_effect` the true effect of a new study with average moderators.
        """
        return heterogeneity(self._posterior, level)

    def outliers(self, rule: str | None = None) -> pd.DataFrame:
        """Return each row's `probability` of being an outlier, `weight`, `score` and `leverage`.

        A row is `flagged` under `rule="probability"` if its probability is above one half, and
        under `rule="paper"` if its score is beyond a box plot's fence. The second is the default
        only where the call turned `contamination` off. A flagged row has a `reason`.
        """
        return self._analysis.outliers(rule)

    def decisions(self) -> pd.DataFrame:
        """Return a row for each choice that was made from the data before sampling.

        It has the `decision` and its `outcome`, the `statistic` and `limit` on which it turned, and
        the labels of the `rows` concerned.
        """
        return describe_decisions(self._posterior)

    def steps(self) -> pd.DataFrame:
        """Return each Gibbs step's `updates` after the warm-up, and its `acceptance`."""
        steps = self._posterior.draws.steps
        return pd.DataFrame(list(steps.values()), list(steps), ["updates", "acceptance"])

    def refit_without_outliers(self) -> "Fit":
        """Fit again with the same options, without the flagged rows and the discounted levels."""
        return checked(estimate_without_outliers(self._analysis))

    def to_arviz(
        self, *, log_likelihood: bool | None = None, posterior_predictive: bool = False
    ) -> Any:
        """Return ArviZ's container, by default with the log likelihood unless that is huge."""
        from sph_stan.posterior import datasets
        from sph_stan.reports import arviz_adapter

        posterior = self._posterior
        if log_likelihood is None:
            is_small = posterior.size * posterior.rows.size <= datasets.SMALL_ARRAY
            asked = posterior.options.asked(posterior.design, call="loo")
            log_likelihood = is_small and not supported.clash(asked)
        return arviz_adapter.to_arviz(
            posterior, log_likelihood=log_likelihood, posterior_predictive=posterior_predictive
        )

    def priors(self) -> pd.DataFrame:
        """Return every parameter's `prior` in the data's units, and whether it was `given`."""
        from sph_stan.workflows.priors import priors_of

        return priors_of(self._posterior)

    def prior_predictive(self, draws: int = 1000) -> pd.DataFrame:
        """Draw responses for the rows used from the priors alone, with a row for each draw.

        They have no outliers and no censoring. A binomial response is a number of successes. Where
        the error scale has a vague prior, it is held at its first estimate from the data.
        """
        from sph_stan.workflows.priors import prior_responses

        return prior_responses(self._posterior, draws)

    def loo(self) -> Any:
        """Return Pareto-smoothed leave-one-out cross-validation, ready for `arviz.compare`."""
        from sph_stan.reports import arviz_adapter

        return arviz_adapter.loo(self._posterior.for_rows)

    def plot(
        self,
        kind: str | None = None,
        *,
        terms: Sequence[str] | None = None,
        by: str | None = None,
        steps: int | None = None,
        new: Any = None,
        original_scale: bool = False,
    ) -> "Figure":
        """Draw a picture of the fit, and return its matplotlib figure.

        `kind` is "coef", "inclusion", "outliers", "qq", "predictive", "line", "residuals",
        "groups", "smooths", "forest", "trace", "loss", "forecast", "calibration" or "rootogram".
        The default is "smooths" if the formula has any, and else "coef".
        For "coef", `terms` may name one formula term, whose levels are drawn in order. For "line",
        `terms` names the one predictor to vary, and `by` another, with a curve for each of its
        levels. For "forecast", `terms` names the series, and the last three arguments are those of
        `forecast`.
        """
        from sph_stan.reports import forecast_data, plots, smooth_data

        if kind == "forecast" and by is None:
            future = self._analysis.future(steps, new)
            return plots.plot_fan(forecast_data.fan(self._analysis, future, terms, original_scale))
        if steps is not None or new is not None or original_scale:
            raise InputError("steps, new and original_scale are for the 'forecast' plot.")
        kind = smooth_data.usual_kind(self._analysis, terms) if kind is None else kind
        return plots.plot(self._analysis, kind, terms, by)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ both open. It holds the rows used."""
        from sph_stan.posterior import storage

        storage.save(self._posterior, path)

    def __repr__(self) -> str:
        return printing.report(self._analysis).text()

    def _repr_html_(self) -> str:
        return printing.report(self._analysis).html()

    def __reduce__(self) -> tuple[type["Fit"], tuple[Analysis]]:
        # A fresh record leaves the cached arrays behind.
        return Fit, (analyse(replace(self._posterior)),)


def checked(analysis: Analysis) -> Fit:
    """Raise each of the findings as a warning, and return the `Fit`."""
    raise_findings(analysis.findings)
    return Fit(analysis)


def analysis_of(fit: Fit) -> Analysis:
    """Return the analysis behind a fit, for the package's own code."""
    return fit._analysis
