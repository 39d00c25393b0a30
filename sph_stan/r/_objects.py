"""A fit as the plain data that R holds, and back."""

import tempfile
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design import INTERCEPT, Design, encoder_from_json, encoder_to_json, from_arrays
from sph_stan.errors import InputError
from sph_stan.posterior import storage
from sph_stan.posterior.events import WorkingLaws
from sph_stan.posterior.record import Posterior
from sph_stan.r import _reports
from sph_stan.r._wire import LARGEST_WHOLE
from sph_stan.reports import printing
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.event_analysis import analyse

R_INTERCEPT = f"({INTERCEPT})"


class _DesignForR(Design):
    """A design with R's name for the intercept. Every table and message takes it from `terms`."""

    @property
    def has_formula(self) -> bool:
        return True

    @property
    def terms(self) -> list[str]:
        return [R_INTERCEPT, *self.columns] if self.intercept else list(self.columns)


def named_for_r(design: Design) -> Design:
    return _DesignForR(**vars(design))


def _fit_for_r(posterior: Posterior) -> Analysis:
    return analyse(replace(posterior, design=named_for_r(posterior.design)))


def _save(posterior: Posterior) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        storage.save(posterior, path)
        return path.read_bytes()


@lru_cache(maxsize=1)  # R asks about the same fit several times running
def open_fit(saved: bytes) -> Analysis:
    """Open the bytes of a saved fit that R holds."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        path.write_bytes(saved)
        try:
            posterior = storage.load(path, trusted=False, context=None)
            assert isinstance(posterior, Posterior)
            return _fit_for_r(posterior)
        except InputError as error:
            raise InputError(str(error).replace(repr(str(path)), "This fit")) from None


def _of_family(posterior: Posterior) -> dict[str, Any]:
    if not isinstance(posterior.laws, WorkingLaws):
        return {}
    family = posterior.options.family
    return {"response_family": family, "loss": family, "dispersion": posterior.laws.dispersion}


def describe(fit: Analysis, title: str | None) -> dict[str, Any]:
    """Return the saved fit, and all that R shows without calling Python again."""
    posterior, seed = fit.posterior, fit.posterior.options.seed
    return {
        "saved": _save(posterior),
        "title": title,
        "coefficients": posterior.mean,
        "summary": _reports.summary(fit, 0.95, title),
        "report": _reports.report_text(printing.report(fit, title=title, language="r")),
        "overview": {
            "nobs": posterior.design.y.size,
            "sigma": posterior.sigma,
            "known_se": posterior.design.known_se,
            "alpha": posterior.alpha if posterior.options.law.fixed_alpha is None else None,
            "loss": posterior.options.loss,
            "ar": posterior.options.ar,
            "engine": posterior.engine,
            "seed": seed if seed <= LARGEST_WHOLE else str(seed),
            "converged": fit.converged,
            **_of_family(posterior),
        },
    }


def describe_python_fit(fit: Analysis) -> dict[str, Any]:
    """Describe a fit that was made in Python, for which R has no model frame."""
    posterior, design = fit.posterior, fit.posterior.design
    formula, predicts = design.encoder.formula, True
    try:
        encoder_from_json(encoder_to_json(design.encoder))
    except InputError:
        # A saved fit runs no code of the user's, so this one keeps only its finished columns.
        predicts = False
        columns = pd.DataFrame(np.asarray(design.x), columns=list(design.columns))
        encoder = from_arrays(columns, design.y, intercept=design.intercept).encoder
        posterior = replace(posterior, design=replace(design, encoder=encoder, kept={}))
    origin = {"python": {"formula": formula, "predicts": predicts}}
    return describe(_fit_for_r(posterior), formula) | describe_python_rows(fit) | origin


def describe_python_rows(fit: Analysis) -> dict[str, Any]:
    design = fit.posterior.design
    fitted = fit.fitted(design.rows)
    labels = [str(label) for label in design.index]
    return {"labels": labels, "fitted": fitted, "residuals": design.y - fitted}
