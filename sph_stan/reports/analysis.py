"""A posterior with what has been worked out from it.

`Fit`, the R bridge, the command line and the backtests all read this record.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sph_stan import checks
from sph_stan.design.design import Rows
from sph_stan.errors import ConvergenceWarning, Finding, InputError, raise_findings
from sph_stan.inference import anova, decisions, hypothesis, outliers, predict, summary
from sph_stan.inference.covariance import Covariance, check_method, covariance
from sph_stan.inference.mixing import Mixing, mixing
from sph_stan.inference.r_squared import r_squared
from sph_stan.posterior.record import Posterior
from sph_stan.start.leverage import Leverage, leverage
from sph_stan.support import arguments
from sph_stan.support.runtime import single_threaded_blas


class NoInclusionError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work on any fit."""


@dataclass(frozen=True)
class Analysis:
    posterior: Posterior

    @cached_property
    def mixing(self) -> Mixing:
        return mixing(self.posterior)

    @cached_property
    def checked_mixing(self) -> Mixing:
        """A wide factor's levels all mix alike, so a few of them stand for the rest."""
        return (
            mixing(self.posterior, few_levels=True) if self.posterior.design.folded else self.mixing
        )

    @cached_property
    def leverage(self) -> Leverage:
        within = self.posterior.within_levels
        design, columns = within.design, outliers.measured_columns(within)
        return leverage(
            design.x[:, columns] if columns.size < design.x.shape[1] else design.measured
        )

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return checks.of_fit(self.posterior, self.checked_mixing)

    @property
    def converged(self) -> bool:
        return not any(found.category is ConvergenceWarning for found in self.findings)

    @property
    def needs_more_draws(self) -> bool:
        return checks.more_draws_may_help(self.findings)

    @property
    def inclusion(self) -> pd.Series:
        design, inclusion = self.posterior.design, self.posterior.inclusion
        if inclusion is None:
            raise NoInclusionError(
                "Only prior='spike_slab' sets coefficients to zero, so this fit has no inclusion "
                "probabilities. Refit with it, or read intervals()."
            )
        slopes = inclusion[int(design.intercept) :]
        return pd.Series(slopes, list(design.columns), name="inclusion", copy=True)

    def covariance(self, method: str, cluster: Any = None) -> Covariance:
        with single_threaded_blas():
            found = covariance(self.posterior, method, cluster)
        raise_findings(checks.of_covariance(found, method))
        return found

    def summary(
        self, level: float = 0.95, method: str = "posterior", cluster: Any = None
    ) -> pd.DataFrame:
        table = summary.summarise(self.posterior, self.mixing, level)
        if check_method(method, cluster) != "posterior":
            found = self.covariance(method, cluster)
            table["sd"] = np.sqrt(np.diag(found.matrix))
            table[["lower", "upper"]] = found.bounds(self.posterior.mean, level)
        return table

    def other_parameters(self, level: float = 0.95) -> pd.DataFrame:
        return summary.summarise_others(self.posterior, self.mixing, level)

    def anova(self, method: str = "posterior", cluster: Any = None) -> pd.DataFrame:
        check_method(method, cluster)
        anova.require_testable(self.posterior)
        found = self.covariance(method, cluster)
        effective = np.median(np.nan_to_num(self.mixing.terms[:, 0], nan=self.posterior.size))
        with single_threaded_blas():
            table = anova.anova(self.posterior, found, method, cluster, float(effective))
        raise_findings(checks.of_anova(table, method))
        return table

    def hypothesis(
        self, texts: Any, level: float = 0.95, method: str = "posterior", cluster: Any = None
    ) -> pd.DataFrame:
        expressions = hypothesis.read_expressions(self.posterior, texts)
        if check_method(method, cluster) == "posterior":
            return hypothesis.from_draws(self.posterior, expressions, level)
        found = self.covariance(method, cluster)
        return hypothesis.from_covariance(
            self.posterior, expressions, level, found, method, cluster
        )

    def r2(self, most: int | None = None) -> np.ndarray:
        """By draw with the chains stacked, or for at `most` so many evenly spaced draws."""
        posterior = self.posterior
        count = min(most or posterior.size, posterior.size)
        draws = np.linspace(0, posterior.size - 1, count).round().astype(int)
        with single_threaded_blas():
            return r_squared(posterior, self.outside_r2, draws)

    @cached_property
    def outside_r2(self) -> np.ndarray:
        """By row of the design. Least squares discounts nothing, and neither does its R-squared."""
        posterior = self.posterior
        found_clean = posterior.error_model.screened and not posterior.contaminated
        if found_clean or not posterior.options.family.robust:
            return np.zeros(posterior.design.y.size, dtype=bool)
        return self.outlier_probabilities > 0.5

    @cached_property
    def _outlier_scores(self) -> np.ndarray:
        return outliers.outlier_scores(self.posterior)

    @cached_property
    def outlier_probabilities(self) -> np.ndarray:
        return outliers.outlier_probabilities(self.posterior)

    @property
    def default_rule(self) -> str:
        return "probability" if self.posterior.options.screens else "paper"

    def outliers(self, rule: str | None = None) -> pd.DataFrame:
        rule = self.default_rule if rule is None else rule
        by_score = arguments.choice("rule", rule, ["probability", "paper"]) == "paper"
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
        }
        return pd.DataFrame(columns, self.posterior.design.index)

    @property
    def dropped_by_a_refit(self) -> np.ndarray:
        """By row: the flagged ones, and those of a level that the fit discounts."""
        dropped = self.outliers()["flagged"].to_numpy()
        for levels in self.posterior.levels.values():
            if levels.draws.share is not None:
                dropped = dropped | (levels.outlying[1] > 0.5)[levels.grouping.rows.codes]
        return dropped

    def predict(
        self, rows: Rows | None, level: float, kind: str, forecast: bool | None
    ) -> np.ndarray:
        """`predict.predict` for new rows, with its warnings, or else for the rows used."""
        if rows is None:
            return predict.predict(self.posterior, self.posterior.design.rows, level, kind, None)
        times = predict.forecast_times(self.posterior, rows, forecast)
        values = predict.predict(self.posterior, rows, level, kind, times)
        raise_findings(checks.of_prediction(self.posterior, rows, kind, forecast))
        return values

    def predict_mean(self, rows: Rows, forecast: bool | None) -> np.ndarray:
        """The first column of `predict`, which is far quicker alone."""
        if predict.forecast_times(self.posterior, rows, forecast) is not None:
            return self.predict(rows, 0.95, "mean", forecast)[:, 0]
        raise_findings(checks.of_prediction(self.posterior, rows, "mean", forecast))
        return self.posterior.linear_mean(rows)
