"""Several quantiles of one regression."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from sph_stan.design import Design, from_formula
from sph_stan.design.timeline import Timeline, timeline
from sph_stan.errors import raise_findings
from sph_stan.inference.equal_slopes import equal_slopes
from sph_stan.model.keywords import FitOptions, split_for_quantiles
from sph_stan.model.options import Options
from sph_stan.reports import quantile_process
from sph_stan.reports.analysis import Analysis
from sph_stan.support import arguments
from sph_stan.support.memory import naming_lack_of_memory
from sph_stan.support.runtime import single_threaded_blas
from sph_stan.workflows.pipeline import estimate
from sph_stan.workflows.result import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class QuantileFits:
    """Fits of several quantiles, made by `fit_quantiles` or `load`.

    `fits` holds a `Fit` for each level, lowest first.
    """

    def __init__(self, analyses: Sequence[Analysis]) -> None:
        self._analyses = tuple(analyses)
        self.fits = {each.posterior.options.level: Fit(each) for each in analyses}

    @property
    def coef(self) -> pd.DataFrame:
        """Posterior means by term, with a column for each level."""
        return pd.DataFrame({level: fit.coef for level, fit in self.fits.items()})

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits.values())

    def summary(
        self, level: float = 0.95, method: str | None = None, *, cluster: Any = None
    ) -> pd.DataFrame:
        """Return each fit's `summary`, by quantile and term."""
        tables = {q: fit.summary(level, method, cluster=cluster) for q, fit in self.fits.items()}
        return pd.concat(tables, names=["quantile", "term"])

    def smooths(self) -> pd.DataFrame:
        """Return each fit's `smooths`, by quantile and curve."""
        return pd.concat(
            {q: fit.smooths() for q, fit in self.fits.items()}, names=["quantile", "smooth"]
        )

    def predict(
        self, new: Any = None, *, offset: Any = None, groups: bool | str | Sequence[str] = True
    ) -> pd.DataFrame:
        """Return a column for each level, with each row sorted so that quantiles never cross."""
        lines = [fit.predict(new, offset=offset, groups=groups) for fit in self.fits.values()]
        values = np.sort(np.column_stack([line["mean"] for line in lines]), axis=1)
        return pd.DataFrame(values, lines[0].index, list(self.fits))

    def anova(self, *, cluster: Any = None) -> pd.DataFrame:
        """Return a Wald test that each term's slopes are the same at every level.

        The last row tests all the terms together.
        """
        cluster = self._analyses[0].choose(None, cluster)[1]
        with single_threaded_blas():
            return equal_slopes([each.posterior for each in self._analyses], cluster)

    def plot(
        self, kind: str | None = None, *, terms: Sequence[str] | None = None, level: float = 0.95
    ) -> "Figure":
        """Draw centile curves over the data, or each slope against the quantile's level.

        `kind` is "smooths" for the first, which is the default if the formula has any, or "coef".
        """
        from sph_stan.reports import plots, smooth_data

        kind = smooth_data.usual_kind(self._analyses[0], terms) if kind is None else kind
        if arguments.choice("kind", kind, ["coef", "smooths"]) == "smooths":
            return plots.plot_curves(smooth_data.centiles(self._analyses, terms))
        return plots.plot_quantiles(quantile_process.picture(self._analyses, terms, level))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` opens."""
        from sph_stan.posterior import storage

        storage.save_several([each.posterior for each in self._analyses], path)

    def __repr__(self) -> str:
        return quantile_process.text(self._analyses)

    def __reduce__(self) -> tuple[type["QuantileFits"], tuple[list[Analysis]]]:
        return QuantileFits, ([Analysis(replace(each.posterior)) for each in self._analyses],)


def fit_quantiles(
    formula: str,
    data: Any,
    quantiles: Sequence[float] = (0.1, 0.25, 0.5, 0.75, 0.9),
    *,
    context: Mapping[str, Any] | None = None,
    **options: Unpack[FitOptions],
) -> QuantileFits:
    """Fit each of several quantiles of the response. The options are those of `fit`."""
    settings, for_design = split_for_quantiles(quantiles, options)
    design = from_formula(formula, data, context=context, **for_design)
    return QuantileFits(estimate_each(design, timeline(design), settings))


def estimate_each(design: Design, line: Timeline, settings: Sequence[Options]) -> list[Analysis]:
    """Fit the design under each of the settings, and raise each distinct warning once."""
    with naming_lack_of_memory():
        analyses = [estimate(design, line, options) for options in settings]
    raise_findings(quantile_process.findings(analyses))
    return analyses


def analyses_of(fits: QuantileFits) -> tuple[Analysis, ...]:
    """Return the analyses behind the fits, for the package's own code."""
    return fits._analyses
