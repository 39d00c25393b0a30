"""Bayesian linear regression that outliers cannot wreck.

The names in `__all__` are the public interface. Each loads its libraries on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sph_stan.errors import ConvergenceWarning, DataWarning, EngineError, InputError

if TYPE_CHECKING:
    from sph_stan import datasets, fred
    from sph_stan.model.priors import Horseshoe, Ridge, SpikeSlab
    from sph_stan.workflows.backtesting import backtest
    from sph_stan.workflows.comparing import compare
    from sph_stan.workflows.cross_checking import cross_check
    from sph_stan.workflows.estimator import SPHRegressor as SPHRegressor
    from sph_stan.workflows.fitting import fit, fit_arrays, load, mode
    from sph_stan.workflows.quantiles import fit_quantiles
    from sph_stan.workflows.result import Fit
    from sph_stan.workflows.table import table

__version__ = "0.4.0"

# SPHRegressor is public too, but is left out so that a star import works without scikit-learn.
__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "EngineError",
    "Fit",
    "Horseshoe",
    "InputError",
    "Ridge",
    "SpikeSlab",
    "backtest",
    "compare",
    "cross_check",
    "datasets",
    "fit",
    "fit_arrays",
    "fit_quantiles",
    "fred",
    "load",
    "mode",
    "table",
]

_HOMES = {
    "Fit": "workflows.result",
    "SPHRegressor": "workflows.estimator",
    "fit_quantiles": "workflows.quantiles",
    "table": "workflows.table",
    "backtest": "workflows.backtesting",
    "compare": "workflows.comparing",
    "cross_check": "workflows.cross_checking",
    **dict.fromkeys(["Horseshoe", "Ridge", "SpikeSlab"], "model.priors"),
    **dict.fromkeys(["fit", "fit_arrays", "load", "mode"], "workflows.fitting"),
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "fred", "r"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
