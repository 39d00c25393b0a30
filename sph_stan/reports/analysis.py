"""A posterior with what has been worked out from it.

`Fit`, the R bridge, the command line and the backtests all read this record.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sph_stan import checks
from sph_stan.advice import option, refit
from sph_stan.checks.convergence import convergence
from sph_stan.design.categories import absorbed_categories
from sph_stan.design.design import Rows
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.forecast_rows import FormulaFuture, Future
from sph_stan.design.future import Periods, default_steps
from sph_stan.design.kept import Variables
from sph_stan.design.series import LONGEST_FORECAST
from sph_stan.errors import ConvergenceWarning, Finding, InputError, raise_findings
from sph_stan.inference import anova, decisions, hypothesis, outliers, predict, summary
from sph_stan.inference.averages import Averages, LineAverages, OriginalAverages
from sph_stan.inference.contrasts import FROM_RESIDUALS, Geometry
from sph_stan.inference.covariance import Covariance
from sph_stan.inference.credible_sets import credible_sets
from sph_stan.inference.forecast import Forecast
from sph_stan.inference.groups import has_level_freedom
from sph_stan.inference.influence import moves
from sph_stan.inference.later_errors import forecast_places
from sph_stan.inference.laws import DrawnLaw, SandwichLaw
from sph_stan.inference.margins import Margins
from sph_stan.inference.mixing import Mixing, mixing, telling_terms
from sph_stan.inference.original_scale import OriginalScale
from sph_stan.inference.r_squared import r_squared
from sph_stan.inference.sandwiches import covariance
from sph_stan.inference.smooths import line_smooths, scale_smooths
from sph_stan.inference.widening import rescaling_for, resolved
from sph_stan.model.keywords import check_method
from sph_stan.posterior.record import Posterior
from sph_stan.problem.leverage import Leverage, leverage, within_levels
from sph_stan.support import arguments
from sph_stan.support.runtime import single_threaded_blas

_FROM_DRAWS = ("posterior", "auto")  # the methods whose intervals are quantiles


class NoInclusionError(InputError, AttributeError):
    """The error on asking for inclusion probabilities that a fit lacks.

    It is also an AttributeError, so that `hasattr` and tab completion work on any fit.
    """


@dataclass(frozen=True)
class Analysis:
    """A posterior with its diagnostics, findings and tables, each computed when first needed."""

    posterior: Posterior

    @cached_property
    def mixing(self) -> Mixing:
        return mixing(self.posterior, np.ones(self.posterior.mean.size, dtype=bool))

    @cached_property
    def checked_mixing(self) -> Mixing:
        """The diagnostics by which convergence is judged."""
        terms = telling_terms(self.posterior)
        return self.mixing if terms.all() else mixing(self.posterior, terms)

    @cached_property
    def leverage(self) -> Leverage:
        within = self.posterior.within_levels
        design, columns = within.design, outliers.measured_columns(within)
        x = design.x[:, columns] if columns.size < design.x.shape[1] else design.measured
        return leverage(within_levels(x, absorbed_categories(self.posterior.design)))

    @cached_property
    def _found(self) -> tuple[Finding, ...]:
        found, method = checks.of_fit(self.posterior, self.checked_mixing), self.posterior.method
        if method in _FROM_DRAWS:
            return found
        return (*found, *checks.of_covariance(self._own_sandwich, method))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings that are raised as warnings."""
        return tuple(found for found in self._found if not found.is_note)

    @property
    def notes(self) -> tuple[Finding, ...]:
        """The findings that are only printed with the fit."""
        return tuple(found for found in self._found if found.is_note)

    @property
    def converged(self) -> bool:
        return not any(found.category is ConvergenceWarning for found in self.findings)

    @property
    def needs_more_draws(self) -> bool:
        return checks.more_draws_may_help(convergence(self.posterior, self.checked_mixing))

    @property
    def inclusion(self) -> pd.Series:
        design, inclusion = self.posterior.design, self.posterior.inclusion
        if inclusion is None:
            raise NoInclusionError(
                "This fit's prior selects no terms, so it has no inclusion probabilities.",
                refit(prior="spike_slab"),
                refit(prior="adaptive"),
            )
        slopes = inclusion[int(design.intercept) :]
        return pd.Series(slopes, list(design.columns), name="inclusion", copy=True)

    def credible_sets(self, level: float = 0.95) -> pd.DataFrame:
        with single_threaded_blas():
            return credible_sets(self.posterior, level)

    def choose(self, method: Any, cluster: Any = None) -> tuple[str, Any]:
        """Return the method and clusters that a call means, which by default are the fit's own."""
        posterior, method = self.posterior, check_method(method, cluster)
        own = posterior.options.cluster
        if method is None:
            return posterior.method, own
        cluster = own if method == "cluster" and cluster is None else cluster
        return resolved(posterior, method), cluster

    def with_draws_by(self, method: Any, cluster: Any = None) -> Posterior:
        """Return the posterior with its draws rescaled as this method calls for."""
        posterior, (method, cluster) = self.posterior, self.choose(method, cluster)
        if method == posterior.method and cluster is posterior.options.cluster:
            return posterior.reported
        with single_threaded_blas():
            return posterior.rescaled(rescaling_for(posterior, method, cluster))

    def covariance(self, method: Any = None, cluster: Any = None) -> Covariance:
        """Return the coefficients' covariance by a method, and raise any new warnings about it."""
        method, cluster = self.choose(method, cluster)
        if method in _FROM_DRAWS:
            return covariance(self.with_draws_by(method), "posterior")
        if method == self.posterior.method and cluster is self.posterior.options.cluster:
            return self._own_sandwich  # whose findings are the fit's
        with single_threaded_blas():
            found = covariance(self.posterior, method, cluster)
        if cluster is not self.posterior.options.cluster:
            raise_findings(checks.of_clusters(self.posterior, cluster))
        raise_findings(checks.of_covariance(found, method))
        return found

    @cached_property
    def _own_sandwich(self) -> Covariance:
        with single_threaded_blas():
            return covariance(self.posterior, self.posterior.method, self.posterior.options.cluster)

    def summary(self, level: float = 0.95, method: Any = None, cluster: Any = None) -> pd.DataFrame:
        if self.choose(method, cluster)[0] in _FROM_DRAWS:
            return summary.summarise(self.with_draws_by(method), self.mixing, level)
        table = summary.summarise(self.posterior, self.mixing, level)
        found = self.covariance(method, cluster)
        table["sd"] = np.sqrt(np.diag(found.matrix))
        table[["lower", "upper"]] = found.bounds(self.posterior.mean, level)
        return table

    def ratios(self, level: float = 0.95, method: Any = None, cluster: Any = None) -> pd.DataFrame:
        """Return the summary with the exponential of each estimate and interval.

        The mean becomes a `ratio`, whose sd is by the delta method.
        """
        table = self.summary(level, method, cluster)
        with np.errstate(over="ignore"):
            table[["mean", "lower", "upper"]] = np.exp(table[["mean", "lower", "upper"]])
        return table.assign(sd=table["sd"] * table["mean"]).rename(columns={"mean": "ratio"})

    def other_parameters(self, level: float = 0.95) -> pd.DataFrame:
        return summary.summarise_others(self.posterior, self.mixing, level)

    def anova(self, method: Any = None, cluster: Any = None) -> pd.DataFrame:
        chosen = self.choose(method, cluster)[0].replace("auto", "posterior")
        anova.require_testable(self.posterior)
        table = self._anova(method, cluster)
        raise_findings(checks.of_anova(table, chosen))
        return table

    def _anova(self, method: Any, cluster: Any, only: list[str] | None = None) -> pd.DataFrame:
        method, cluster = self.choose(method, cluster)
        found, method = self.covariance(method, cluster), method.replace("auto", "posterior")
        with single_threaded_blas():
            return anova.anova(self._geometry(cluster), found, method, self._effective_draws, only)

    def smooths(self, method: Any = None, cluster: Any = None) -> pd.DataFrame:
        """Return each smooth's size, its effective degrees of freedom and its test."""
        posterior, design = self.posterior, self.posterior.design
        if not (design.smooths or design.scale_smooths):
            raise InputError("This fit has no smooths. Write one as s(x) in the formula.")
        with single_threaded_blas():
            of_line, of_scale = line_smooths(posterior), scale_smooths(posterior)
        sizes = {each.name: (each.smooth.k, each.edf) for each in of_line + of_scale}
        table = pd.DataFrame(list(sizes.values()), list(sizes), ["k", "edf"])
        testable = of_line and not anova.why_untestable(posterior)
        tests = self._anova(method, cluster, list(sizes)) if testable else pd.DataFrame()
        table[anova.COLUMNS] = tests.reindex(table.index, columns=anova.COLUMNS).astype(float)
        for each in of_scale:
            table.loc[each.name, anova.COLUMNS] = anova.scale_test(posterior, each)
        if posterior.inclusion is not None:
            inclusion = {each.name: posterior.inclusion[each.places[0]] for each in of_line}
            table["inclusion"] = pd.Series(inclusion, dtype=float)
        return table

    @property
    def _effective_draws(self) -> float:
        return float(np.median(np.nan_to_num(self.mixing.terms[:, 0], nan=self.posterior.size)))

    def joint_test(self, texts: Any, method: Any = None, cluster: Any = None) -> pd.DataFrame:
        """Return one Wald test that several linear contrasts are all 0."""
        vectors = hypothesis.as_equalities(hypothesis.read_expressions(self.posterior, texts))
        method, cluster = self.choose(method, cluster)
        anova.require_testable(self.posterior)
        found, method = self.covariance(method, cluster), method.replace("auto", "posterior")
        with single_threaded_blas():
            geometry = self._geometry(cluster)
            table = anova.joint_test(geometry, found, method, self._effective_draws, vectors)
        raise_findings(checks.of_anova(table, method))
        return table

    def hypothesis(
        self, texts: Any, level: float = 0.95, method: Any = None, cluster: Any = None
    ) -> pd.DataFrame:
        expressions = hypothesis.read_expressions(self.posterior, texts)
        method, cluster = self.choose(method, cluster)
        linear = np.array([each.is_linear and method not in _FROM_DRAWS for _, each in expressions])
        table = pd.DataFrame(np.nan, [text for text, _ in expressions], hypothesis.COLUMNS)
        if linear.any():
            own, law = [*compress(expressions, linear)], self._sandwich_law(method, cluster)
            table.iloc[linear] = hypothesis.from_covariance(law, own, level).to_numpy()
        if not linear.all():
            own, reported = [*compress(expressions, ~linear)], self.with_draws_by(method, cluster)
            table.iloc[~linear] = hypothesis.from_draws(reported, own, level).to_numpy()
        if has_level_freedom(self.posterior):
            table["df"] = [self.freedom(each.weights, method, cluster) for _, each in expressions]
        return table

    @cached_property
    def _own_geometry(self) -> Geometry:
        return Geometry(self.posterior, self.posterior.options.cluster)

    def _geometry(self, cluster: Any) -> Geometry:
        own = cluster is self.posterior.options.cluster
        return self._own_geometry if own else Geometry(self.posterior, cluster)

    def _sandwich_law(self, method: str, cluster: Any) -> SandwichLaw:
        found = self.covariance(method, cluster)
        corrected = method in FROM_RESIDUALS and found.freedom_along is not None
        return SandwichLaw(self.posterior.mean, found, self._geometry(cluster), corrected)

    def freedom(self, weights: np.ndarray, method: Any = None, cluster: Any = None) -> float:
        """Return the degrees of freedom of one combination of the coefficients."""
        method, cluster = self.choose(method, cluster)
        with single_threaded_blas():
            return hypothesis.freedom_of(self._geometry(cluster), weights, method)

    def r2(self, most: int | None = None) -> np.ndarray:
        """Return R-squared by draw with the chains stacked, or for `most` evenly spaced draws."""
        posterior = self.posterior
        count = min(most or posterior.size, posterior.size)
        draws = np.linspace(0, posterior.size - 1, count).round().astype(int)
        with single_threaded_blas():
            return self._r_squared(draws)

    def _r_squared(self, draws: np.ndarray) -> np.ndarray:
        return r_squared(self.posterior, self.outside_r2, draws)

    def fitted(self, rows: Rows) -> np.ndarray:
        """Return the posterior mean of each row's mean response."""
        return self.posterior.line.mean(rows)

    def quantile_residuals(self) -> np.ndarray:
        raise InputError("Quantile residuals are for a binomial or count response.")

    @cached_property
    def outside_r2(self) -> np.ndarray:
        """By row of the design, whether R-squared leaves it out as an outlier.

        Least squares discounts nothing, and neither does its R-squared.
        """
        posterior = self.posterior
        found_clean = posterior.error_model.screened and not posterior.contaminated
        if found_clean or not (posterior.options.law.robust or posterior.contaminated):
            return np.zeros(posterior.design.y.size, dtype=bool)
        return self.outlier_probabilities > 0.5

    @cached_property
    def _outlier_scores(self) -> np.ndarray:
        if not self.posterior.options.law.robust:
            return np.ones(self.posterior.design.y.size)  # least squares gives all one variance
        return outliers.outlier_scores(self.posterior)

    @cached_property
    def outlier_probabilities(self) -> np.ndarray:
        return outliers.outlier_probabilities(self.posterior)

    @cached_property
    def influence(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's largest move of a coefficient in sds, and that coefficient's place."""
        with single_threaded_blas():
            return moves(self.posterior)

    @property
    def default_rule(self) -> str:
        """The rule by which `outliers` flags rows unless it is given one."""
        options = self.posterior.options
        has_scores = options.law.robust and options.judges_residuals
        return "paper" if has_scores and not options.screens else "probability"

    def outliers(self, rule: str | None = None) -> pd.DataFrame:
        rule = self.default_rule if rule is None else rule
        by_score = arguments.choice("rule", rule, ["probability", "paper"]) == "paper"
        if by_score and not (
            self.posterior.options.law.robust or self.posterior.error_model.screened
        ):
            raise InputError(
                option("loss", "l2")
                + " gives every row one variance, so it has no outlier scores. Use "
                "rule='probability'."
            )
        scores, probability = self._outlier_scores, self.outlier_probabilities
        flagged = scores > outliers.upper_fence(scores) if by_score else probability > 0.5
        columns = {
            "score": scores,
            "flagged": flagged,
            "leverage": self.leverage.distance,
            "high_leverage": self.leverage.high,
            "probability": probability,
            "weight": outliers.robustness_weights(self.posterior),
            "reason": decisions.reasons(self.posterior, flagged),
            "influential": self.influence[0] > 1,
        }
        columns |= self.posterior.design.response_kind.columns()
        return pd.DataFrame(columns, self.posterior.design.index)

    @property
    def dropped_by_a_refit(self) -> np.ndarray:
        """By row, whether it is flagged or is in a level that the fit discounts."""
        dropped = self.outliers()["flagged"].to_numpy()
        for levels in self.posterior.levels.values():
            if levels.draws.share is not None:
                dropped = dropped | (levels.outlying[1] > 0.5)[levels.grouping.rows.codes]
        return dropped

    def predict(
        self,
        rows: Rows | None,
        level: float,
        kind: str,
        forecast: bool | None,
        original_scale: bool = False,
    ) -> np.ndarray:
        """Run `predict.predict` for new rows and raise its warnings, or else for the rows used."""
        posterior, shown = self.posterior.for_rows, rows or self.posterior.design.rows
        places = forecast_places(posterior, rows, forecast) if rows else None
        original = arguments.flag("original_scale", original_scale)
        method = predict.on_original_scale if original else predict.predict
        values = method(posterior, shown, level, kind, places)
        if rows is None:
            return values
        raise_findings(checks.of_prediction(self.posterior, rows, kind, forecast))
        return values

    def forecast(self, future: Future, levels: list[float], original_scale: bool) -> np.ndarray:
        """Return each period's mean and then its interval at each level, and raise any warnings."""
        forecast = Forecast(self.posterior.for_rows, future)
        original = arguments.flag("original_scale", original_scale)
        with single_threaded_blas():
            parts = [forecast.summary(level, original) for level in levels]
        values = np.hstack([parts[0], *(part[:, 1:] for part in parts[1:])])
        raise_findings(checks.of_forecast(self.posterior, forecast.rows, future))
        return values

    def periods(self, steps: int) -> Periods:
        """Return the next `steps` periods of every series."""
        if arguments.whole("steps", steps, 1) > LONGEST_FORECAST:
            raise InputError(f"A forecast can reach {LONGEST_FORECAST:,} periods; got {steps:,}.")
        return Periods.after(self.posterior.series, int(steps))

    def future(self, steps: int | None, new: Any) -> Future:
        """Describe the next periods by the fit's formula. Without `steps`, `new` decides them."""
        encoder = self.posterior.design.encoder
        assert isinstance(encoder, TableEncoder)
        if steps is None:
            steps = default_steps(None, None)
            if new is not None:
                table = encoder.table(new)
                steps = default_steps(table.index, encoder.panel(table))
        return FormulaFuture(self.periods(steps), new)

    def margins(self, original_scale: bool, method: Any, cluster: Any) -> Margins:
        """Return the averager of predictions over the inliers, on this scale and by this method."""
        rows = np.flatnonzero(~self.outside_r2 | self.outside_r2.all())
        method, cluster = self.choose(method, cluster)
        averages: Averages
        if arguments.flag("original_scale", original_scale):
            scale = OriginalScale(self.posterior)
            averages = OriginalAverages(scale, self.with_draws_by(method, cluster))
        elif method in _FROM_DRAWS:
            averages = LineAverages(self.posterior, DrawnLaw(self.with_draws_by(method).draws.coef))
        else:
            averages = LineAverages(self.posterior, self._sandwich_law(method, cluster), cluster)
        return Margins(
            Variables(self.posterior.design),
            averages,
            rows,
            lambda new: raise_findings(checks.of_means(self.posterior, new)),
        )

    def predict_mean(self, rows: Rows, forecast: bool | None) -> np.ndarray:
        """Return the first column of `predict`, which is far quicker alone."""
        if forecast_places(self.posterior, rows, forecast) is not None:
            return self.predict(rows, 0.95, "mean", forecast)[:, 0]
        raise_findings(checks.of_prediction(self.posterior, rows, "mean", forecast))
        return self.posterior.line.mean(rows)
