"""A posterior with what has been worked out from it.

`Fit`, the R bridge, the command line and the backtests all read this record.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sph_stan import checks
from sph_stan.design.design import Rows
from sph_stan.errors import ConvergenceWarning, Finding, InputError, raise_findings
from sph_stan.inference import outliers, predict, summary
from sph_stan.inference.mixing import Mixing, mixing
from sph_stan.posterior.record import Posterior
from sph_stan.start.leverage import Leverage, leverage


class NoInclusionError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work on any fit."""


@dataclass(frozen=True)
class Analysis:
    posterior: Posterior

    @cached_property
    def mixing(self) -> Mixing:
        return mixing(self.posterior)

    @cached_property
    def leverage(self) -> Leverage:
        return leverage(self.posterior.design.x[:, outliers.measured_columns(self.posterior)])

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return checks.of_fit(self.posterior, self.mixing, self.leverage)

    @property
    def converged(self) -> bool:
        return not any(found.category is ConvergenceWarning for found in self.findings)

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

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        return summary.summarise(self.posterior, self.mixing, level)

    def other_parameters(self, level: float = 0.95) -> pd.DataFrame:
        return summary.summarise_others(self.posterior, self.mixing, level)

    @cached_property
    def _outlier_scores(self) -> np.ndarray:
        return outliers.outlier_scores(self.posterior)

    def outliers(self) -> pd.DataFrame:
        scores = self._outlier_scores
        columns = {
            "score": scores,
            "flagged": scores > outliers.upper_fence(scores),
            "leverage": self.leverage.distance,
            "high_leverage": self.leverage.high,
        }
        return pd.DataFrame(columns, self.posterior.design.index)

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
