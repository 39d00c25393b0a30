"""Which pairs of features are refused, and why.

The options, the advice of warnings, the table of twins and the manual all read this one table.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sph_stan.advice import Remedy, Words, option, refit
from sph_stan.design.design import Design
from sph_stan.errors import InputError
from sph_stan.model.families import FAMILIES, Family
from sph_stan.model.priors import NAMED

# The values of a call's options, with the name of the function as "call", and the facts of `of`.
Asked = Mapping[str, Any]


class Feature(NamedTuple):
    """Something that a call can ask for. Its `label` is how the manual names it."""

    label: str
    option: str | None = None  # by which a message names it, in the place of the label
    test: Callable[[Asked], Any] | None = None  # by default, whether that option is given

    def holds(self, asked: Asked) -> bool:
        return bool(self.test(asked)) if self.test else asked.get(self.option or "") is not None

    def named(self, asked: Asked) -> str:
        """Return how a message names the feature, with the option's value where that helps."""
        if self.option is None or asked.get(self.option) is None:
            return self.label
        value = asked.get(self.option)
        is_shown = self.test is not None and isinstance(value, str | int | float)
        return option(self.option, value) if is_shown else option(self.option)


def _family(asked: Asked) -> type[Family]:
    return FAMILIES[asked.get("loss", "sph")]


def _is_set(name: str, *usual: Any) -> Callable[[Asked], bool]:
    """Return a test of whether an option has none of its `usual` values."""
    return lambda asked: asked.get(name, usual[0]) not in usual


def _loss_but(*losses: str) -> Feature:
    return Feature(f"a loss other than {' or '.join(losses)}", "loss", _is_set("loss", *losses))


def _call(name: str) -> Feature:
    return Feature(f"{name}()", None, lambda asked: asked.get("call") == name)


def _prior(asked: Asked) -> Any:
    prior = asked.get("prior", "auto")
    prior = prior["name"] if isinstance(prior, dict) else prior  # as a remedy gives one
    return NAMED[prior] if isinstance(prior, str) else prior


def _method(asked: Asked) -> str:
    return "cluster" if asked.get("cluster") is not None else asked.get("method") or "auto"


ALPHA, ALPHA_PRIOR, QUANTILE, SE, WEIGHTS, SERIES, TIME, SIDES = (
    Feature(name, name)
    for name in ("alpha", "alpha_prior", "quantile", "se", "weights", "series", "time", "censored")
)
ABSORB = Feature("absorb", "absorb")
SAMPLING_WEIGHTS, STRATA = (Feature(name, name) for name in ("sampling_weights", "strata"))
MEAN = Feature('estimand="mean"', "estimand", _is_set("estimand", "typical"))
AR = Feature("ar", "ar", _is_set("ar", 0))
ROUNDING = Feature("a given resolution", "resolution", _is_set("resolution", "auto", 0))
ANY_SCALE = Feature("a given scale", "scale", _is_set("scale", "auto"))
SCALE_FORMULA = Feature("a scale formula", "scale", lambda asked: "~" in str(asked.get("scale")))
DISCOUNTING = Feature("contamination", "contamination", _is_set("contamination", "auto", 0))
SHARE = Feature(
    "a fixed share of outliers", "contamination", _is_set("contamination", "auto", "learn", 0)
)
COMPONENT = Feature(
    "an outlier component",
    "contamination",
    lambda asked: (
        DISCOUNTING.holds(asked) and _family(asked).adaptive and not QUANTILE.holds(asked)
    ),
)
NO_ALPHA = Feature("a loss with no alpha", "loss", lambda a: _family(a).fixed_alpha is not None)
NO_MIXTURE = Feature("a loss other than sph", "loss", lambda a: not _family(a).adaptive)
CORNER = Feature('loss="l1"', "loss", lambda asked: _family(asked).fixed_alpha == 0)
CENSORING = Feature(
    "a censored response", "limits", lambda asked: asked.get("limits") or SIDES.holds(asked)
)
GROUPS = Feature("group terms", None, lambda asked: asked.get("groups"))
PANEL = Feature("several series", None, lambda asked: asked.get("several series"))
SPARSE = Feature("a sparse prior", None, lambda asked: _prior(asked).sparse)
LEARNED = Feature("a learned ridge", None, lambda a: getattr(_prior(a), "sd", None) == "learn")
STAN_ONLY = Feature("the horseshoe", None, lambda asked: "gibbs" not in _prior(asked).samplers)
GIBBS = Feature('engine="gibbs"', "engine", lambda asked: asked.get("engine") == "gibbs")
SANDWICH = Feature("a sandwich method", "method", lambda a: _method(a) not in ("auto", "posterior"))
UNCLUSTERED = Feature(
    "a sandwich without clusters", "method", lambda a: SANDWICH.holds(a) and _method(a) != "cluster"
)
IGNORING_DESIGN = Feature(
    "the method adjusted, hac or hc1", "method", lambda a: _method(a) in ("adjusted", "hac", "hc1")
)
HAC = Feature('method="hac"', "method", lambda asked: _method(asked) == "hac")
FAMILY = Feature("a family", "family", lambda asked: asked.get("family"))
NOT_POISSON = Feature("a family other than poisson", "family", _is_set("family", None, "poisson"))
ADJUSTED = Feature('method="adjusted"', "method", lambda asked: _method(asked) == "adjusted")
COPIES = Feature("a family with weights that count rows", None, lambda asked: asked.get("copies"))
AMOUNTS = Feature("a response that is not whole numbers", None, lambda asked: asked.get("amounts"))
SMOOTH = Feature("a smooth", None, lambda asked: asked.get("smooths"))
ADAPTIVE = Feature("the adaptive prior", None, lambda asked: _prior(asked).adaptive)
MATRIX = Feature(
    "a precision matrix", None, lambda a: getattr(_prior(a), "precision", None) is not None
)


class Refusal(NamedTuple):
    """A feature, the others that it does not work with, the reason, and any remedy."""

    feature: Feature
    others: tuple[Feature, ...]
    why: str
    remedy: Remedy | None = None


_SPH, _POSTERIOR = refit(loss="sph"), refit(method="posterior")
_WITH_SETTLED_ERRORS = (
    (
        (_loss_but("sph", "l2"), ANY_SCALE, DISCOUNTING, SE, GROUPS, CENSORING),
        "the errors' law is then settled before sampling, from rows that are seen and screened",
    ),
    ((SPARSE, LEARNED), "the intervals are a sandwich, which ignores the bias of shrinkage"),
    ((_call("mode"), _call("backtest"), _call("loo")), "the likelihood is only a working one"),
)
REFUSED = (
    Refusal(
        FAMILY,
        (_loss_but("sph"), ALPHA, ALPHA_PRIOR, ANY_SCALE, ROUNDING, SE, QUANTILE, MEAN, ADJUSTED),
        "the family gives the likelihood and the variance, and the fit is of the mean",
    ),
    Refusal(FAMILY, (DISCOUNTING,), "a rare event or a large count is never an outlier"),
    Refusal(FAMILY, (CENSORING,), "only a continuous response can be censored"),
    Refusal(
        FAMILY,
        (AR,),
        "an event has no error to carry over",
        refit("For the intervals of a series", method="hac"),
    ),
    Refusal(
        FAMILY,
        (_call("mode"), _call("backtest"), _call("forecast")),
        "that is for a continuous response. Use fit()",
    ),
    Refusal(
        NOT_POISSON,
        (ABSORB,),
        "each level's own effect would bias the slopes. Use a group term such as (1 | g)",
    ),
    Refusal(
        COPIES,
        (UNCLUSTERED, _call("loo")),
        "it would take a row with all its copies for one observation",
    ),
    Refusal(
        AMOUNTS,
        (GROUPS, SPARSE, LEARNED, _call("loo")),
        "the Poisson likelihood is then only a working one",
    ),
    Refusal(NO_ALPHA, (ALPHA, ALPHA_PRIOR), "that loss has no alpha", _SPH),
    Refusal(
        SHARE,
        (NO_MIXTURE,),
        "the outlier component is mixed with the SPH law",
        refit(contamination="learn"),
    ),
    Refusal(ROUNDING, (CORNER,), "its corner sticks to the grid", _SPH),
    Refusal(
        MEAN, (_loss_but("sph", "l2"), ALPHA, ALPHA_PRIOR), "only least squares estimates the mean"
    ),
    Refusal(MEAN, (QUANTILE,), "a fit estimates one or the other"),
    Refusal(MEAN, (DISCOUNTING,), "a large response is part of the mean, and is never discounted"),
    Refusal(
        SE,
        (
            _loss_but("sph", "l2"),
            ALPHA,
            ALPHA_PRIOR,
            ANY_SCALE,
            SHARE,
            ROUNDING,
            AR,
            WEIGHTS,
            QUANTILE,
            CENSORING,
        ),
        "it says that each row's error is normal, independent, and of that size",
    ),
    Refusal(
        QUANTILE, (_loss_but("sph", "l1"), ALPHA, ALPHA_PRIOR), "a quantile has a loss of its own"
    ),
    Refusal(QUANTILE, (ROUNDING,), "its loss cannot be smoothed"),
    Refusal(QUANTILE, (SHARE,), "an outlier component would take the tail that it is about"),
    Refusal(QUANTILE, (SCALE_FORMULA,), "its own slopes follow a spread that changes"),
    Refusal(
        QUANTILE,
        (AR,),
        "it would be a quantile of the innovations, and not of the response",
        refit(method="hac"),
    ),
    Refusal(
        QUANTILE,
        (_call("compare"),),
        "its likelihood is only a working one, whose scale is set to make the intervals right",
    ),
    Refusal(CENSORING, (QUANTILE,), "beyond the limit, the estimate would rest on a working law"),
    Refusal(CENSORING, (AR,), "an unseen error would enter the next row's innovation"),
    Refusal(
        CENSORING,
        (COMPONENT,),
        "an outlier cannot be told from a censored row, and the default already discounts bad rows",
    ),
    Refusal(GIBBS, (STAN_ONLY,), "only Stan has that prior", refit(engine="stan")),
    Refusal(
        _call("cross_check"),
        (STAN_ONLY,),
        "only Stan has that prior, so there is no second sampler",
    ),
    Refusal(_call("mode"), (SPARSE,), "it has many modes, and none is a useful summary. Use fit()"),
    Refusal(_call("mode"), (SANDWICH,), "a mode has no intervals. Use fit()"),
    Refusal(
        _call("mode"),
        (SCALE_FORMULA, GROUPS, CENSORING),
        "a joint mode would understate the spread. Use fit()",
    ),
    Refusal(
        SMOOTH,
        (ADAPTIVE, STAN_ONLY, LEARNED, MATRIX),
        "its penalty is a prior of its own, which cannot be joined to one that ties the terms",
        refit(prior="spike_slab"),
    ),
    Refusal(_call("mode"), (SMOOTH,), "the joint mode of a curve and its sd is a line. Use fit()"),
    Refusal(_call("backtest"), (SIDES, SERIES, TIME, SE), "it has one row for each period"),
    Refusal(
        UNCLUSTERED,
        (GROUPS,),
        "it ignores them, and only clusters or the posterior allow for them",
        _POSTERIOR,
    ),
    Refusal(
        HAC,
        (PANEL,),
        "it takes the rows for one series, where clusters allow for many",
        refit(method="cluster"),
    ),
    Refusal(
        SANDWICH,
        (SPARSE,),
        "it treats the terms as fixed in advance, and a sparse prior selects them from the data",
        _POSTERIOR,
    ),
    *(
        Refusal(feature, others, why)
        for feature in (ABSORB, SAMPLING_WEIGHTS, STRATA)
        for others, why in _WITH_SETTLED_ERRORS
    ),
    *(
        Refusal(feature, (AR, IGNORING_DESIGN), "the sandwich follows how the rows were drawn")
        for feature in (SAMPLING_WEIGHTS, STRATA)
    ),
)


def of(design: Design) -> dict[str, Any]:
    """Return the features that only the data or the formula show."""
    return {
        "groups": bool(design.groupings),
        "smooths": bool(design.smooths),
        "several series": len(design.series_labels) > 1,
        "absorb": True if design.absorbed else None,
        "sampling_weights": True if design.survey else None,
        "censored": None if design.is_observed else True,
        "copies": design.copies.max(initial=1) > 1 and not design.survey,
        "amounts": design.has_amounts,
    }


def clash(asked: Asked) -> tuple[Refusal, Feature] | None:
    """Return the first refusal that applies, and the other feature of its pair."""
    pairs = (
        (each, other) for each in REFUSED if each.feature.holds(asked) for other in each.others
    )
    return next((pair for pair in pairs if pair[1].holds(asked)), None)


def require(asked: Asked) -> None:
    """Raise an `InputError` that names both features, if any two do not work together."""
    if found := clash(asked):
        (feature, _, why, remedy), other = found
        asked = {**asked, "method": _method(asked)}
        first = feature.named(asked)
        first = first if isinstance(first, Words) or "(" in first else first.capitalize()
        message = first + " does not work with " + other.named(asked) + f": {why}."
        raise InputError(message, *filter(None, [remedy]))
