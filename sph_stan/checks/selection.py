"""Ways in which a selection can mislead although its chains agree."""

import numpy as np

from sph_stan import limits
from sph_stan.advice import Remedy, refit
from sph_stan.errors import Finding
from sph_stan.posterior.record import Posterior
from sph_stan.problem.standardise import robust_spread


def saturation(posterior: Posterior) -> Finding | None:
    """Whether a selection has grown until it can reproduce the response, outliers and all."""
    sizes = posterior.draws.stats.get("model_size")
    n, k = posterior.rows.size, len(posterior.design.terms)
    of_rows, of_draws = limits.SATURATED
    if sizes is None or (share := np.mean(sizes >= of_rows * n)) < of_draws:
        return None
    return Finding(
        "saturated",
        f"In {share:.0%} of draws the model has nearly as many terms as the {n} rows, so it can "
        "fit outliers and noise, and the selection means little.",
        "Remove gross outliers, or raise a fixed scale.",
        remedies=(
            refit("To expect fewer terms", prior={"name": "spike_slab", "inclusion": [1, k]}),
        ),
    )


def missed_terms(posterior: Posterior) -> Finding | None:
    """Whether this is the kind of selection in which all chains can miss the best model."""
    design = posterior.design
    if posterior.inclusion is None or len(design.columns) <= design.y.size:
        return None
    unexplained = robust_spread(posterior.response - posterior.linear_mean(design.rows))
    size = np.abs(posterior.errors)
    heavy_tails = np.sqrt(np.mean(size**2)) > limits.HEAVY_TAILS * size.mean()
    if not heavy_tails or unexplained < limits.UNEXPLAINED * robust_spread(design.net_response):
        return None
    return Finding(
        "missed_terms",
        "There are more predictors than rows, the errors have heavy tails, and much of the "
        "response is unexplained. The sampler can then miss real terms although its chains agree.",
        "Give scale if you know it.",
        remedies=(Remedy("refit_without_outliers", purpose="For a second opinion"),),
    )
