"""A scikit-learn estimator over `fit_arrays`."""

from typing import Any

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "SPHRegressor needs scikit-learn 1.6 or later: pip install 'scikit-learn>=1.6'"
    ) from error

from sph_stan.design import Rows
from sph_stan.model.priors import Prior
from sph_stan.workflows.fitting import fit_arrays
from sph_stan.workflows.result import analysis_of


class SPHRegressor(RegressorMixin, BaseEstimator):
    """Robust Bayesian linear regression, with the options of `sph_stan.fit`.

    `random_state` supplies the seed when `seed` is None. After `fit`, `coef_` and
    `intercept_` are posterior means and `result_` is the whole `Fit`.

    There is no `sample_weight`: scikit-learn means by it a number of repeats, whereas the
    weights of `fit` scale a row's error, and under a robust loss the two differ.
    """

    def __init__(
        self,
        *,
        estimand: str = "typical",
        loss: str = "sph",
        prior: str | Prior = "auto",
        scale: str | float = "auto",
        contamination: str | float = "auto",
        resolution: str | float = "auto",
        alpha: float | None = None,
        alpha_prior: tuple[float, float] | None = None,
        quantile: float | None = None,
        limits: tuple[float | None, float | None] | None = None,
        fit_intercept: bool = True,
        ar: int = 0,
        method: str = "auto",
        engine: str = "auto",
        chains: int = 4,
        warmup: int | None = None,
        draws: int | None = None,
        seed: int | None = None,
        random_state: Any = None,
        cores: int | None = None,
        progress: bool | None = None,
        target_accept: float | None = None,
    ) -> None:
        self.estimand = estimand
        self.loss = loss
        self.prior = prior
        self.scale = scale
        self.contamination = contamination
        self.resolution = resolution
        self.alpha = alpha
        self.alpha_prior = alpha_prior
        self.quantile = quantile
        self.limits = limits
        self.fit_intercept = fit_intercept
        self.ar = ar
        self.method = method
        self.engine = engine
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.seed = seed
        self.random_state = random_state
        self.cores = cores
        self.progress = progress
        self.target_accept = target_accept

    def fit(self, X: Any, y: Any) -> "SPHRegressor":
        X, y = validate_data(self, X, y, y_numeric=True, dtype=np.float64, ensure_min_samples=2)
        options = self.get_params(deep=False)
        intercept, state = options.pop("fit_intercept"), options.pop("random_state")
        if options["seed"] is None:
            whole = isinstance(state, int | np.integer)
            options["seed"] = state if whole else check_random_state(state).randint(2**31 - 1)
        names = getattr(self, "feature_names_in_", None)
        table = X if names is None else pd.DataFrame(X, columns=names)
        self.result_ = fit_arrays(table, y, intercept, **options)
        coef = self.result_.coef.to_numpy(copy=True)
        self.intercept_ = float(coef[0]) if intercept else 0.0
        self.coef_ = coef[int(intercept) :]
        return self

    def predict(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=np.float64)
        return analysis_of(self.result_).predict_mean(Rows(X, pd.RangeIndex(len(X))), False)
