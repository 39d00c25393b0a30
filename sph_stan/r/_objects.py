"""A fit as the plain data that R holds, and back."""

import tempfile
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from sph_stan.design import INTERCEPT, Design, encoder_from_json, from_arrays
from sph_stan.errors import InputError
from sph_stan.r import _reports
from sph_stan.r._wire import LARGEST_WHOLE
from sph_stan.results.fit import Fit
from sph_stan.results.posterior import Posterior
from sph_stan.workflows.fitting import load

R_INTERCEPT = f"({INTERCEPT})"


class _DesignForR(Design):
    """Every table and message takes its names from `terms`, so this renames them all."""

    @property
    def terms(self) -> list[str]:
        return [R_INTERCEPT, *self.columns] if self.intercept else list(self.columns)


def named_for_r(design: Design) -> Design:
    return _DesignForR(**vars(design))


def _fit_for_r(posterior: Posterior) -> Fit:
    return Fit(replace(posterior, design=named_for_r(posterior.design)))


def _save(posterior: Posterior) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        Fit(posterior).save(path)
        return path.read_bytes()


@lru_cache(maxsize=1)  # R asks about the same fit several times running
def open_fit(saved: bytes) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        path.write_bytes(saved)
        try:
            return _fit_for_r(load(path)._posterior)
        except InputError as error:
            raise InputError(str(error).replace(repr(str(path)), "This fit")) from None


def describe(fit: Fit, title: str | None) -> dict[str, Any]:
    """The saved fit, and all that R shows without calling Python again."""
    posterior = fit._posterior
    return {
        "saved": _save(posterior),
        "title": title,
        "coefficients": posterior.mean,
        "summary": _reports.summary(fit, 0.95, title),
        "report": _reports.report_text(fit._report(title=title)),
        "overview": {
            "nobs": fit.nobs,
            "sigma": posterior.sigma,
            "alpha": None if posterior.options.loss in ("l1", "l2") else posterior.alpha,
            "loss": posterior.options.loss,
            "ar": posterior.options.ar,
            "engine": fit.engine,
            "seed": fit.seed if fit.seed <= LARGEST_WHOLE else str(fit.seed),
            "converged": fit.converged,
        },
    }


def describe_python_fit(fit: Fit) -> dict[str, Any]:
    """The same for a fit made in Python, for which R has no model frame."""
    posterior, design = fit._posterior, fit._posterior.design
    formula, predicts = design.encoder.formula, True
    try:
        encoder_from_json(design.encoder.to_json())
    except InputError:
        # A saved fit runs no code of the user's, so this one keeps only its finished columns.
        predicts = False
        columns = pd.DataFrame(design.x, columns=list(design.columns))
        encoder = from_arrays(columns, design.y, intercept=design.intercept).encoder
        posterior = replace(posterior, design=replace(design, encoder=encoder))
    origin = {"python": {"formula": formula, "predicts": predicts}}
    return describe(_fit_for_r(posterior), formula) | describe_python_rows(fit) | origin


def describe_python_rows(fit: Fit) -> dict[str, Any]:
    return {
        "labels": [str(label) for label in fit.fitted.index],
        "fitted": fit.fitted.to_numpy(),
        "residuals": fit.residuals.to_numpy(),
    }
