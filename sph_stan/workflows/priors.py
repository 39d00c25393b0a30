"""What a fit assumed before it saw the responses."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sph_stan.errors import InputError
from sph_stan.inference.simulation import simulate
from sph_stan.model.prior_draws import draw_prior
from sph_stan.posterior.record import Posterior
from sph_stan.reports.prior_table import prior_table
from sph_stan.support import arguments
from sph_stan.support.memory import require_memory
from sph_stan.workflows.pipeline import Prepared, as_posterior, prepare


def _model_of(posterior: Posterior) -> Prepared:
    """Build the fit's model again, which takes no random numbers."""
    if posterior.error_model.predates_format_4:
        raise InputError(
            "This fit was saved by an earlier release, whose priors may have been other than "
            "today's. Fit it again."
        )
    prepared = prepare(posterior.design, posterior.timeline, posterior.options)
    return prepared if posterior.engine == "gibbs" else prepared.relaxed()


def priors_of(posterior: Posterior) -> pd.DataFrame:
    prepared = _model_of(posterior)
    return prior_table(prepared.design, prepared.options, prepared.built)


def prior_responses(posterior: Posterior, draws: int) -> pd.DataFrame:
    """Return (draw, row) of responses from the prior, with NaN in rows that were set aside."""
    design, count = posterior.design, arguments.whole("draws", draws, 1)
    if design.absorbed:
        raise InputError("Absorbed effects have no prior, so no response can be drawn from it.")
    cells = 4.0 * count * (design.y.size + len(design.terms))
    require_memory(cells, f"{count:,} draws from the prior", "Ask for fewer draws.")
    prepared, rng = _model_of(posterior), np.random.default_rng([posterior.options.seed, 8])
    plain = replace(prepared.errors, shapes_predictions=False, screened=False, kinds=None)
    prepared = replace(prepared, errors=plain)
    prior = as_posterior(prepared, draw_prior(prepared.built.model, rng, count), rng)
    with np.errstate(over="ignore"):
        values = simulate(prior, None, "inlier", np.arange(count), None, rng)
    values[posterior.excluded] = np.nan
    return pd.DataFrame(values.T, pd.RangeIndex(count, name="draw"), design.index)
