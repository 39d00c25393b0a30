"""Draws of the mean and of the response, jointly over some rows.

`predict` gives one interval a row, so its rows can share their errors. Here each has its own.
"""

import numpy as np

from sph_stan.design.design import Rows
from sph_stan.inference.events import Expectations
from sph_stan.inference.later_errors import later_errors
from sph_stan.inference.new_errors import NewErrors
from sph_stan.inference.predict import require_scales
from sph_stan.posterior.record import Posterior
from sph_stan.support import arguments
from sph_stan.support.memory import require_memory


def simulate(
    posterior: Posterior,
    rows: Rows | None,
    kind: str,
    draws: np.ndarray,
    places: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return (rows, draws) of the mean or the response, for new `rows` or else the fit's own.

    `places` are those of a forecast. Autoregressive errors that are not forecast are a new run of
    the series.
    """
    kind = arguments.choice("kind", kind, ["mean", "link", "response", "inlier"])
    noisy = kind not in ("mean", "link")
    rows = posterior.design.rows if rows is None else rows
    what = f"An array of {draws.size:,} draws by {(n := len(rows.x)):,} rows, with its copies,"
    require_memory(4.0 * n * draws.size, what, "Ask for fewer draws or rows.")
    if posterior.design.discrete:
        return Expectations(posterior).simulate(rows, kind, draws, rng)
    errors = NewErrors(posterior, outlier=kind == "response")
    errors.rng, reported = rng, posterior.reported if places is None else posterior
    if noisy:
        require_scales(posterior, rows)
    values = reported.line.draws(rows, slice(None), draws, outlying_levels=kind == "response")
    if places is not None and places.size:
        values += later_errors(posterior, places, rows, errors, noisy=noisy)[:, draws]
    elif noisy:
        posterior.dependence.add_new_run(values, errors, rows, draws)
    return values
