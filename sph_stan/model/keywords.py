"""Check the keywords of a call, and turn them into its options."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from sph_stan.advice import Words, option, refit
from sph_stan.design.by_row import ROWS
from sph_stan.design.responses import DISCRETE
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.formula.terms import NO_INSTRUMENTS
from sph_stan.model import supported
from sph_stan.model.families import FAMILIES
from sph_stan.model.options import (
    ALPHA_PRIOR,
    DRAWS_FOR_A_TERM,
    ENGINES,
    ESTIMANDS,
    METHODS,
    Options,
    is_formula,
)
from sph_stan.model.priors import NAMED, Prior
from sph_stan.support import arguments

_DESIGN_OPTIONS = (
    "weights",
    "offset",
    "missing",
    "censored",
    "series",
    "time",
    "se",
    "absorb",
    "sampling_weights",
    "strata",
)
_ALPHA_RANGE = (1e-30, 1e30)
_INSTRUMENTS = ("iv", "instruments", "instrument", "endog", "endogenous")
_OTHER_FAMILIES = {
    ("gauss", "normal", "student"): " For a continuous response, leave it out.",
    ("quasi",): " Their default intervals already widen for overdispersion.",
    ("bernoulli", "logi", "binary"): " For a yes or a no, use 'binomial'.",
    ("nb", "neg"): " Did you mean 'negative_binomial'?",
    ("gamma", "tweedie"): " For the log of an amount's mean, use 'poisson'.",
    ("probit", "cloglog"): " A binomial response has the logit link.",
}


class FitOptions(TypedDict, total=False):
    """What `fit` and its relatives accept by keyword."""

    family: str | None
    estimand: str
    loss: str
    prior: str | Prior
    scale: str | float
    contamination: str | float
    resolution: str | float
    alpha: float | None
    alpha_prior: tuple[float, float] | None
    quantile: float | None
    limits: tuple[float | None, float | None] | None
    censored: Any
    engine: str
    ar: int
    series: Any
    time: Any
    se: Any
    method: str | None
    cluster: Any
    absorb: Any
    sampling_weights: Any
    strata: Any
    weights: Any
    offset: Any
    missing: str
    chains: int
    warmup: int | None
    draws: int | None
    seed: int | None
    cores: int | None
    progress: bool | None
    target_accept: float | None


def split_options(given: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Check the keywords, and return the model's and sampler's options, and the design's."""
    known = FitOptions.__annotations__
    for name in given:
        if name in _INSTRUMENTS:
            raise InputError(NO_INSTRUMENTS)
        if name == "link":
            raise InputError(
                "There is no option link. A binomial response has the logit link, and a count "
                "the log link."
            )
        if name not in known:
            raise InputError(
                f"Unknown option {name!r}.{suggestion(name, known)} "
                f"The options are {', '.join(known)}."
            )

    def optional(name: str, check: Any, *bounds: int) -> Any:
        return None if given.get(name) is None else check(name, given[name], *bounds)

    loss = arguments.choice("loss", given.get("loss", "sph"), list(FAMILIES))
    alpha = optional("alpha", arguments.positive)
    if alpha is not None and not _ALPHA_RANGE[0] <= alpha <= _ALPHA_RANGE[1]:
        raise InputError(
            option("alpha", alpha) + f" is beyond {_ALPHA_RANGE}.",
            refit(loss="l1"),
            refit(loss="l2"),
        )
    seed = optional("seed", arguments.whole, 0)
    options = Options(
        loss=loss,
        prior=_prior(given.get("prior", "auto")),
        scale=_scale(given.get("scale", "auto")),
        contamination=_contamination(given.get("contamination", "auto")),
        resolution=_resolution(given.get("resolution", "auto")),
        alpha=alpha,
        alpha_prior=optional("alpha_prior", arguments.positive_pair) or ALPHA_PRIOR,
        engine=arguments.choice("engine", given.get("engine", "auto"), ENGINES),
        ar=arguments.whole("ar", given.get("ar", 0), 0),
        chains=arguments.whole("chains", given.get("chains", 4), 1),
        warmup=optional("warmup", arguments.whole, 0),
        draws=optional("draws", arguments.whole, 1),
        seed=secrets.randbits(31) if seed is None else seed,
        cores=optional("cores", arguments.whole, 1),
        progress=optional("progress", arguments.flag),
        target_accept=optional("target_accept", arguments.fraction),
        method=check_method(given.get("method"), given.get("cluster")) or "auto",
        cluster=given.get("cluster"),
        quantile=optional("quantile", _quantile),
        limits=optional("limits", _limits),
        estimand=arguments.choice("estimand", given.get("estimand", "typical"), ESTIMANDS),
        family=optional("family", _family),
    )
    supported.require({**given, **vars(options), "alpha_prior": given.get("alpha_prior")})
    options = replace(options, loss="l2") if options.for_the_mean else options
    if given.get("se") is not None:
        options = _with_known_errors(options)
    for_design = {name: given[name] for name in _DESIGN_OPTIONS if name in given}
    for_design |= {"serial": True} if options.ar else {}
    for_design |= {"family": options.family} if options.family else {}
    if given.get("sampling_weights") is not None or given.get("strata") is not None:
        for_design["units"] = _sampling_units(options.cluster)
    # A sandwich for every level would need more draws than there are.
    if options.method == "cluster" and not supported.clash({**given, "absorb": True}):
        draws = options.draws or options.prior.defaults("gibbs").draws
        for_design["most_dummies"] = options.chains * draws // DRAWS_FOR_A_TERM
    return options, for_design | ({"scale": options.scale} if options.scale_formula else {})


def _family(name: str, value: Any) -> str:
    """Check the name of a family, and say what to use in the place of one that is not offered."""
    if isinstance(value, str) and value in DISCRETE:
        return value
    given = value if isinstance(value, str) else getattr(value, "__name__", type(value).__name__)
    plain = "".join(filter(str.isalpha, given.lower()))
    advice = next(
        (words for start, words in _OTHER_FAMILIES.items() if plain.startswith(start)), ""
    )
    raise InputError(
        option(name, given)
        + f" is not offered. It must be one of {listing(list(DISCRETE))}."
        + (advice or suggestion(given, DISCRETE))
    )


def _sampling_units(cluster: Any) -> Any:
    """Return the one variable of a survey's clusters, or None if there are two."""
    if cluster is None:
        return ROWS
    if isinstance(cluster, list | tuple) and len(cluster) <= 2:
        return cluster[0] if len(cluster) == 1 else None
    return cluster


def quantile_levels(levels: Any) -> list[float]:
    """Check the levels of several quantiles, and return them with the lowest first."""
    listed = [levels] if np.ndim(levels) == 0 else list(levels)
    found = sorted(_quantile("quantiles", level) for level in listed)
    if not found or len(set(found)) < len(found):
        raise InputError(f"quantiles must be one or more different levels; got {levels!r}.")
    return found


def split_for_quantiles(
    levels: Any, given: Mapping[str, Any]
) -> tuple[list[Options], dict[str, Any]]:
    """Split the keywords as `split_options` does, with options for each level and one seed."""
    if given.get("quantile") is not None:
        raise InputError("Give the levels as quantiles=, and leave out quantile=.")
    found = quantile_levels(levels)
    options, for_design = split_options({**given, "quantile": found[0]})
    return [replace(options, quantile=level) for level in found], for_design


def _quantile(name: str, value: Any) -> float:
    if np.ndim(value) == 1:
        raise InputError(
            f"{name} takes one level. For several, use "
            + Words("fit_quantiles.", "sph_quantiles().")
        )
    if arguments.is_number(value) and 1 < value < 100:
        raise InputError(f"{name} is a probability: use {value / 100:g} for {value:g}%.")
    return arguments.fraction(name, value)


def _limits(name: str, value: Any) -> tuple[float | None, float | None] | None:
    """Check a pair of censoring limits. An infinite or missing one becomes None."""
    pair = list(value) if np.iterable(value) and not isinstance(value, str | Mapping) else []
    if len(pair) != 2 or not all(each is None or arguments.is_number(each) for each in pair):
        raise InputError(
            f"{name} must be (lower, upper), with "
            + Words("None", "NA")
            + f" for no limit; got {value!r}."
        )
    low, high = (np.nan if each is None else float(each) for each in pair)
    if low >= high or low == np.inf or high == -np.inf:
        raise InputError(f"{name} are in the wrong order: give the lower first; got {value!r}.")
    lower, upper = (each if np.isfinite(each) else None for each in (low, high))
    return None if lower is None and upper is None else (lower, upper)


def _with_known_errors(options: Options) -> Options:
    """Return the options for known standard errors, which are normal with the scale 1.

    By default the rows are still screened.
    """
    return replace(
        options,
        loss="l2",
        scale=1.0,
        contamination=0.0 if not options.screens else "auto" if options.for_the_mean else "learn",
        method=options.method.replace("auto", "posterior"),
    )


def check_method(method: Any, cluster: Any) -> str | None:
    """Return the method of inference, or None if neither argument is given.

    `cluster` alone asks for its own method.
    """
    if cluster is not None and (method is None or (isinstance(method, str) and method == "auto")):
        return "cluster"
    if method is None:
        return None
    if arguments.choice("method", method, METHODS) != "cluster" and cluster is not None:
        raise InputError(
            option("cluster") + " has no use under " + option("method", method) + ".",
            refit(method="cluster"),
        )
    return str(method)


def _prior(value: Any) -> Prior:
    if isinstance(value, Prior):
        return value
    return NAMED[arguments.choice("prior, unless it is a prior object,", value, list(NAMED))]


def _scale(value: Any) -> str | float:
    if is_formula(value):
        return str(value)
    if isinstance(value, str):
        what = "scale, unless it is a number or a formula such as '~ x',"
        return arguments.choice(what, value, ["auto", "sample"])
    return arguments.positive("scale", value)


def _contamination(value: Any) -> str | float:
    if isinstance(value, str):
        return arguments.choice("contamination, unless it is a share,", value, ["auto", "learn"])
    if arguments.is_number(value) and 0 <= value < 1:
        return float(value)
    raise InputError(
        "contamination must be 'auto', 'learn', or a share of the rows from 0 to below 1; "
        f"got {value!r}."
    )


def _resolution(value: Any) -> str | float:
    if isinstance(value, str):
        return arguments.choice("resolution, unless it is a number,", value, ["auto"])
    is_off = arguments.is_number(value) and value == 0
    return 0.0 if is_off else arguments.positive("resolution, unless it is 0,", value)
