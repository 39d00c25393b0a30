"""The analysis of a binomial or count fit, and the choice of a posterior's analysis."""

from functools import cached_property
from typing import Any

import numpy as np

from sph_stan import checks
from sph_stan.design.design import Rows
from sph_stan.design.forecast_rows import Future
from sph_stan.design.future import Periods
from sph_stan.design.kept import Variables
from sph_stan.errors import InputError, raise_findings
from sph_stan.inference.averages import EventAverages
from sph_stan.inference.events import Expectations
from sph_stan.inference.margins import Margins
from sph_stan.model import supported
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis
from sph_stan.support import arguments
from sph_stan.support.runtime import single_threaded_blas


class EventAnalysis(Analysis):
    """An analysis whose predictions are probabilities or rates."""

    @cached_property
    def expectations(self) -> Expectations:
        return Expectations(self.posterior.for_rows)

    def fitted(self, rows: Rows) -> np.ndarray:
        with single_threaded_blas():
            return self.expectations.mean(rows)

    def quantile_residuals(self) -> np.ndarray:
        return Expectations(self.posterior).quantile_residuals()

    def _r_squared(self, draws: np.ndarray) -> np.ndarray:
        return Expectations(self.posterior).r_squared(draws)

    def outliers(self, rule: str | None = None) -> Any:
        if rule == "paper":
            raise InputError("The paper's rule judges errors, which this response does not have.")
        return super().outliers(rule)

    def predict(
        self,
        rows: Rows | None,
        level: float,
        kind: str,
        forecast: bool | None,
        original_scale: bool = False,
    ) -> np.ndarray:
        if arguments.flag("original_scale", original_scale) and kind == "link":
            raise InputError("original_scale does not work with the scale of the link.")
        is_own = rows is None or rows.x is self.posterior.design.x
        with single_threaded_blas():
            values = self.expectations.predict(rows, level, kind)
        if rows and not is_own:
            raise_findings(checks.of_prediction(self.posterior, rows, kind, forecast))
        return values

    def predict_mean(self, rows: Rows, forecast: bool | None) -> np.ndarray:
        raise_findings(checks.of_prediction(self.posterior, rows, "mean", forecast))
        return self.fitted(rows)

    def _refuse_forecast(self) -> Any:
        supported.require(self.posterior.options.asked(self.posterior.design, call="forecast"))

    def periods(self, steps: int) -> Periods:
        return self._refuse_forecast()

    def future(self, steps: int | None, new: Any) -> Future:
        return self._refuse_forecast()

    def margins(self, original_scale: bool, method: Any, cluster: Any) -> Margins:
        arguments.flag("original_scale", original_scale)  # which is the only scale here
        posterior = self.posterior
        return Margins(
            Variables(posterior.design, keeps_levels=True),
            EventAverages(Expectations(posterior), self.with_draws_by(method, cluster)),
            np.flatnonzero(posterior.inliers),
            lambda new: raise_findings(checks.of_means(posterior, new)),
        )


def analyse(posterior: Posterior) -> Analysis:
    return (EventAnalysis if posterior.design.discrete else Analysis)(posterior)
