"""Ways in which a selection can mislead although its chains agree."""

from collections.abc import Mapping

import numpy as np

from sph_stan import limits
from sph_stan.advice import Remedy, refit
from sph_stan.design.categories import numeric_columns
from sph_stan.errors import Finding, listing
from sph_stan.model.priors.adaptive import LEAST_NOISE
from sph_stan.posterior.record import Posterior
from sph_stan.problem.standardise import robust_spread


def few_rows_a_column(posterior: Posterior) -> Finding | None:
    """Note that a vague prior has few rows for its columns, so shrinkage may predict better.

    A vague ridge that is undetermined has a warning of its own.
    """
    design, n = posterior.design, posterior.design.y.size
    if not (
        posterior.options.prior.vague
        and len(design.terms) < n < limits.ROWS_A_TERM * len(design.columns)
    ):
        return None
    if n >= limits.ROWS_A_TERM * (columns := numeric_columns(design)):
        return None
    return Finding(
        "few_rows",
        f"With {n:,} rows for {columns:,} columns, a prior that shrinks usually predicts better.",
        "",
        remedies=(refit(prior="adaptive"),),
        is_note=True,
    )


def confounding(explained: Mapping[str, float]) -> Finding | None:
    """Report how far the optional columns may confound the terms in the prior's `always`.

    `explained` has the share of each such term that those columns predict.
    """
    shares = {term: share for term, share in explained.items() if share > limits.CONFOUNDED}
    if not explained:
        return None
    if not shares:
        problem = (
            f"The other columns predict little of {listing(list(explained))}. Unless it was "
            "randomised, confounding that is spread thinly over them may still bias its estimate."
        )
        return Finding("confounding", problem, "", terms=tuple(explained), is_note=True)
    which = " and ".join(f"{share:.0%} of {term!r}" for term, share in shares.items())
    return Finding(
        "confounding",
        f"The other columns predict {which}. The prior leaves their slopes free in that direction, "
        "so their inclusion can be low although they matter. That is enough if a few of them "
        "confound it. If very many each do a little, its interval can still miss.",
        "Add the likeliest confounders to always, and see how far the estimate moves.",
        terms=tuple(shares),
    )


def reproduced_response(posterior: Posterior) -> Finding | None:
    """Warn if, under the adaptive prior, a few predictors reproduce the response.

    No first fit shows this among many columns, as they could pass through every row anyway.
    """
    design = posterior.design
    if not (posterior.options.prior.adaptive and posterior.error_model.samples_sigma):
        return None
    typical = np.median(posterior.draws.sigma) / np.median(posterior.laws.root_weight)
    if posterior.perfect_fit or typical > 2 * LEAST_NOISE * robust_spread(design.net_response):
        return None
    return Finding(
        "perfect_fit",
        "Perfect fit: a few of the predictors reproduce the response.",
        "Check that the response is not among the predictors.",
    )


def saturation(posterior: Posterior) -> Finding | None:
    """Warn if a selection has grown until it can reproduce the response, outliers and all."""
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
    """Warn if this is the kind of selection in which all chains can miss the best model."""
    design = posterior.design
    exact = posterior.inclusion is not None and not posterior.options.prior.adaptive
    if not exact or len(design.columns) <= design.y.size:
        return None
    unexplained = robust_spread(posterior.residuals.mean)
    size = np.abs(posterior.residuals.errors)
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
