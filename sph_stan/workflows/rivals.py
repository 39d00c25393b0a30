"""Give a warning about another choice of rows the values that this choice really leads to.

The screening's own rough fits decide whether to look. But they know nothing of the prior or the
loss, and so cannot be quoted.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_stan.checks.discounting import OtherChoice, largest_move
from sph_stan.design.design import Design
from sph_stan.design.timeline import Timeline
from sph_stan.errors import EngineError, Finding, InputError
from sph_stan.inference.summary import describe_terms
from sph_stan.model.options import Options
from sph_stan.posterior.record import Posterior

Sampler = Callable[[Design, Timeline, Options], Posterior]
_CHAINS, _DRAWS = 2, 600  # These leave a mean an error of about 0.03 sds


def _other_fit(posterior: Posterior, choice: OtherChoice, sampler: Sampler) -> Posterior:
    """Make a short fit under the other choice of rows."""
    design, line, options = posterior.design, posterior.timeline, posterior.options
    draws = min(options.draws or _DRAWS, _DRAWS)
    options = replace(options, chains=_CHAINS, draws=draws, progress=False)
    if options.law.symmetric:  # Only a skewed law's estimate depends on its method.
        options = replace(options, method="posterior", cluster=None)
    if choice.of_the_mean:
        mean = replace(options, estimand="mean", loss="l2", alpha=None, contamination="auto")
        return sampler(design, line, mean)
    if not choice.removed:
        return sampler(design, line, replace(options, contamination=0.0))
    keep = ~np.isin(np.arange(design.y.size), choice.removed)
    return sampler(design.subset(keep), replace(line, times=line.times[keep]), options)


def _quoted(posterior: Posterior, choice: OtherChoice, sampler: Sampler) -> Finding | None:
    """Return the warning with both fits' values, or None if they give much the same answer."""
    try:
        other = _other_fit(posterior, choice, sampler)
    except (InputError, EngineError):
        return choice.unquoted()
    sd = np.minimum(*(describe_terms(each, 0.95)["sd"].to_numpy() for each in (posterior, other)))
    j, move = largest_move(posterior.design, posterior.mean, other.mean, sd)
    if move < choice.least_move:
        return None
    return choice.quoting(posterior.design.terms[j], posterior.mean[j], other.mean[j])


def with_quoted_values(posterior: Posterior, sampler: Sampler) -> Posterior:
    """Return the posterior with each `OtherChoice` among its notes settled by a second fit."""
    if not any(isinstance(note, OtherChoice) for note in posterior.notes):
        return posterior
    notes = (
        _quoted(posterior, note, sampler) if isinstance(note, OtherChoice) else note
        for note in posterior.notes
    )
    return replace(posterior, notes=tuple(filter(None, notes)))
