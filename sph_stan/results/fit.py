"""The result that users hold. It only hands over to the report modules."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sph_stan.errors import ConvergenceWarning, InputError, warn
from sph_stan.model import checks
from sph_stan.results import covariance, leverage, outliers, predict, printing, summary
from sph_stan.results.convergence import Convergence, assess, saturation_note, search_note
from sph_stan.results.estimate import estimate
from sph_stan.results.memory import require_memory
from sph_stan.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """A fitted regression, made by `fit`, `fit_arrays` or `load`."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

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
        return self._convergence.problem is None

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
        """The posterior mean of the regression line, offset included, at each row used."""
        design = self._posterior.design
        return pd.Series(self._posterior.linear_mean(design.rows), design.index, name="fitted")

    @property
    def residuals(self) -> pd.Series:
        return (self._posterior.design.y - self.fitted).rename("residual")

    @property
    def inclusion(self) -> pd.Series:
        """Each slope's posterior probability of being in the model."""
        design, inclusion = self._posterior.design, self._posterior.inclusion
        if inclusion is None:
            raise _NoInclusionError(
                "Only prior='spike_slab' sets coefficients to zero, so this fit has no inclusion "
                "probabilities. Refit with it, or read intervals()."
            )
        slopes = inclusion[int(design.intercept) :]
        return pd.Series(slopes, list(design.columns), name="inclusion", copy=True)

    def selected(self, threshold: float = 0.5) -> list[str]:
        """The slopes whose inclusion probability is above `threshold`."""
        if not (checks.is_number(threshold) and 0 <= threshold <= 1):
            raise InputError(f"threshold must be a number from 0 to 1; got {threshold!r}.")
        inclusion = self.inclusion
        return inclusion.index[inclusion > threshold].tolist()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Mean, sd, equal-tailed interval and convergence diagnostics by term."""
        return summary.summarise(self._posterior, self._convergence, level)

    def draws(self, name: str = "coef") -> np.ndarray:
        """Draws of "coef" (chain, draw, term), "ar" (chain, draw, lag), or a (chain, draw) scalar:
        "alpha", "sigma", and where the prior has one "tau" or "q".
        """
        posterior, draws = self._posterior, self._posterior.draws
        named = {"alpha": draws.alpha, "sigma": draws.sigma, "ar": draws.ar, **draws.hyper}
        if checks.choice("name", name, ["coef", *named]) != "coef":
            return named[name].copy()
        numbers = 2.0 * posterior.size * posterior.mean.size
        require_memory(numbers, "A dense array of the draws", "Use summary() or to_arviz().")
        return posterior.coefficients(slice(None)).copy()

    def intervals(self, level: float = 0.95, method: str = "posterior") -> pd.DataFrame:
        """Intervals by term. `method` is "posterior", "adjusted", "sandwich" or "hac"."""
        bounds = covariance.intervals(self._posterior, level, method)
        return pd.DataFrame(bounds, self._posterior.design.terms, ["lower", "upper"])

    def vcov(self, method: str = "posterior") -> pd.DataFrame:
        """The covariance of the coefficients, by the methods of `intervals`."""
        terms = self._posterior.design.terms
        return pd.DataFrame(covariance.covariance(self._posterior, method), terms, terms)

    def predict(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "mean",
        *,
        offset: Any = None,
        weights: Any = None,
        forecast: bool | None = None,
    ) -> pd.DataFrame:
        """The mean and an interval for each new row, or for the rows used.

        `kind="mean"` bounds the regression line and `kind="response"` a new observation.
        With autoregressive errors, rows whose labels continue the sample's are forecast from its
        last residuals; `forecast` says outright whether the rows directly follow the sample.
        """
        design = self._posterior.design
        if new is not None:
            rows = design.encoder.encode(new, offset=offset, weights=weights)
            times = predict.forecast_times(self._posterior, rows, forecast)
        elif offset is None and weights is None and not forecast:
            rows, times = design.rows, None
        else:
            raise InputError("offset, weights and forecast describe new rows. Pass those as `new`.")
        values = predict.predict(self._posterior, rows, level, kind, times)
        return pd.DataFrame(values[:, :3], rows.index, ["mean", "lower", "upper"])

    def outliers(self) -> pd.DataFrame:
        """By row: the outlier `score`, whether it is `flagged`, and the robust `leverage`."""
        scores = self._outlier_scores
        columns = {
            "score": scores,
            "flagged": scores > outliers.upper_fence(scores),
            "leverage": self._leverage.distance,
            "high_leverage": self._leverage.high,
        }
        return pd.DataFrame(columns, self._posterior.design.index)

    def refit_without_outliers(self) -> "Fit":
        """A new fit with the same options, on the rows that are not flagged."""
        return checked(self._without_outliers())

    def to_arviz(
        self, *, log_likelihood: bool | None = None, posterior_predictive: bool = False
    ) -> Any:
        """ArviZ's container. By default it has the log likelihood unless that is very large."""
        from sph_stan.results import arviz_adapter, groups

        posterior = self._posterior
        if log_likelihood is None:
            log_likelihood = posterior.size * posterior.rows.size <= groups.SMALL_ARRAY
        return arviz_adapter.to_arviz(
            posterior, log_likelihood=log_likelihood, posterior_predictive=posterior_predictive
        )

    def loo(self) -> Any:
        """Pareto-smoothed leave-one-out cross-validation, ready for `arviz.compare`."""
        from sph_stan.results import arviz_adapter

        return arviz_adapter.loo(self._posterior)

    def plot(self, kind: str = "coef", *, terms: Sequence[str] | None = None) -> "Figure":
        """`kind` is "coef", "inclusion", "outliers", "residuals", "trace" or "loss"."""
        from sph_stan.results import plots

        return plots.plot(self, kind, terms)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ both open. It holds the rows used."""
        from sph_stan.results import storage

        storage.save(self._posterior, path)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def __reduce__(self) -> tuple[type["Fit"], tuple[Posterior]]:
        # A fresh record leaves the cached arrays behind.
        return Fit, (replace(self._posterior),)

    def _without_outliers(self) -> Posterior:
        posterior, scores = self._posterior, self._outlier_scores
        keep = ~(scores > outliers.upper_fence(scores))
        line = replace(posterior.timeline, times=posterior.timeline.times[keep])
        return estimate(posterior.design.subset(keep), line, posterior.options)

    def _report(self, level: float = 0.95, title: str | None = None) -> printing.Report:
        return printing.report(self._posterior, self._convergence, self._warnings, level, title)

    @cached_property
    def _convergence(self) -> Convergence:
        return assess(self._posterior)

    @cached_property
    def _outlier_scores(self) -> np.ndarray:
        return outliers.outlier_scores(self._posterior)

    @cached_property
    def _leverage(self) -> leverage.Leverage:
        return leverage.leverage(self._posterior)

    @cached_property
    def _warnings(self) -> list[str]:
        posterior = self._posterior
        found = (
            self._convergence.problem,
            *posterior.notes,
            saturation_note(posterior),
            search_note(posterior),
            covariance.contamination_note(posterior),
            covariance.serial_note(posterior),
            leverage.leverage_note(posterior, self._leverage),
        )
        return [warning for warning in found if warning]


class _NoInclusionError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work on any fit."""


def checked(posterior: Posterior) -> Fit:
    """A new fit, after warning of anything wrong with its draws."""
    result = Fit(posterior)
    for note in filter(None, [*posterior.notes, saturation_note(posterior)]):
        warn(note)
    if problem := result._convergence.problem:
        warn(problem, ConvergenceWarning)
    return result
