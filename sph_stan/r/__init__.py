"""R's `sph_lm` inside Python, through rpy2. docs/reference/r.md is the guide.

The R package also imports this package, through reticulate. rpy2 and reticulate in one process
can crash it, so rpy2 is imported only when one of these functions is called.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sph_stan.workflows.result import Fit

__all__ = ["register", "sph_lm", "to_r"]


def register() -> None:
    """Give the embedded R `sph_lm`, its relatives and their methods, all served by this Python."""
    from sph_stan.r import _embedded

    _embedded.shared_code()


def sph_lm(formula: Any, data: Any, **options: Any) -> Any:
    """Call R's `sph_lm` on an R formula (or its text) and an R data frame, for an R `sph_lm` fit.

    The options are those of the R function, as Python or R values, with `na_action` for
    `na.action`. `weights`, `offset` and `subset` may name a column. Errors and warnings are
    Python's own. This calls `register`.
    """
    from sph_stan.r import _embedded

    return _embedded.sph_lm(formula, data, options)


def to_r(fit: "Fit") -> Any:
    """Return a Python fit as an R `sph_lm` fit. This calls `register`."""
    from sph_stan.r import _embedded

    return _embedded.to_r(fit)
