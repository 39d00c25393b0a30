"""What the printed fit and a table of fits say of each kind of term, response and dependence."""

from collections.abc import Sequence

import numpy as np

from sph_stan.advice import option
from sph_stan.design.design import Design
from sph_stan.design.responses import Binomial
from sph_stan.errors import listing
from sph_stan.inference.groups import residual_sd
from sph_stan.inference.heterogeneity import has_random_effects, heterogeneity
from sph_stan.inference.smooths import line_smooths
from sph_stan.model.options import sampler_of
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.digits import rounded

R2_DRAWS = 1000


def of_rows(posterior: Posterior) -> str:
    """Return what follows the count of rows in the heading."""
    design = posterior.design
    counts = design.response_kind.counts()
    counts |= {f"levels of {g.name}": np.unique(g.rows.codes).size for g in design.groupings}
    if absorbed := design.absorbed:
        own = zip(absorbed.names, absorbed.places, strict=True)
        counts |= {f"absorbed levels of {k}": int(np.sum(absorbed.counts[v] > 0)) for k, v in own}
    if design.survey and np.ptp(design.survey.strata):
        counts["strata"] = np.unique(design.survey.strata).size
    return "".join(f", {count:,} {what}" for what, count in counts.items())


def of_model(posterior: Posterior, quantiles: Sequence[float]) -> str:
    """Return the heading's words for the loss, the prior and the errors."""
    options = posterior.options
    model = f"{options.law.title} loss"
    model += " with an outlier component" * posterior.has_outlier_component
    if options.for_the_mean:
        model = "the mean, by least squares"
    if posterior.design.known_se:
        model = "known standard errors"
    if options.quantile:
        levels = [f"{level:g}" for level in quantiles or [options.quantile]]
        model = f"quantile{'s' * (len(levels) > 1)} {', '.join(levels)}"
    prior = options.prior.title(sampler_of(posterior.engine))
    if kind := posterior.design.discrete:
        model = f"{kind.title}, {kind.link} link"
        prior = "weakly informative" if options.prior.vague else prior
    model += f", {prior} prior"
    return f"{model}, AR({options.ar}) errors{posterior.series.described}" if options.ar else model


def varies_within_levels(posterior: Posterior) -> bool:
    return bool(posterior.levels) and not posterior.design.has_known_scale


def ratio_name(posterior: Posterior) -> str:
    """Return what the exponential of a slope is."""
    return posterior.design.discrete.ratio if posterior.design.discrete else "ratio"


def of_family(posterior: Posterior, as_ratios: bool) -> list[str]:
    """Say what scale the table is on, and what a binomial or count response counts."""
    design = posterior.design
    found = [f"The coefficients are shown as {ratio_name(posterior)}s."] * as_ratios
    if not (kind := design.discrete):
        return found
    found = found or [f"The coefficients are on the scale of the {kind.link_scale}."]
    if isinstance(kind, Binomial) and not kind.can_be_overdispersed:
        event = f"{design.response} = {(*design.outcomes, '1')[min(len(design.outcomes), 1)]}"
        count = (design.copies * design.y)[posterior.inliers].sum()
        found += [f"The event is {event}, which happens {count:,.0f} times."]
    if kind.has_dispersion:
        theta = 1 / np.median(posterior.draws.parameters["dispersion"])
        found += [f"The variance is mean + dispersion * mean^2, so theta is about {theta:.3g}."]
    return [" ".join(found)]


def r_squared_name(posterior: Posterior) -> str:
    if has_random_effects(posterior):
        return "R-squared among the true effects"
    name = "conditional " * bool(posterior.levels) + "pseudo " * bool(posterior.options.quantile)
    return name.capitalize() + "R-squared"


def notes(posterior: Posterior, level: float) -> list[str]:
    found = _heterogeneity(posterior, level) + _outlying_levels(posterior)
    found += _absorbed(posterior.design) + _weights(posterior) + _cycles(posterior.design)
    if posterior.options.ar or posterior.design.history:
        grid = posterior.series.step
        read = f", with time read as {grid.notation.description}" if grid.notation else ""
        found.append(f"A step of time is {grid.distance()}{read}.")
    return [*found, *filter(None, [posterior.design.response_kind.remark])]


def _cycles(design: Design) -> list[str]:
    """Give each cyclic smooth's period, which may have been read from the data."""
    periods = {s.variable: s.spline.period for s in design.smooths + design.scale_smooths}
    return [f"s({name}) repeats with a period of {p:.6g}." for name, p in periods.items() if p]


def _absorbed(design: Design) -> list[str]:
    """Say what the absorbed factors cost, and where the data do not tell them apart."""
    if not (absorbed := design.absorbed):
        return []
    found = [f"The absorbed effects take {sum(absorbed.freedom):,} degrees of freedom."]
    if absorbed.singletons:
        found += [
            f"{absorbed.singletons:,} singleton(s) were dropped, as each had a level to itself."
        ]
    if absorbed.eventless:
        found += [f"{absorbed.eventless:,} row(s) were dropped, as their level has only zeros."]
    for pair in absorbed.sets:
        count, (first, second) = absorbed.count_sets(*pair), (absorbed.names[j] for j in pair)
        if count == np.count_nonzero(absorbed.counts[absorbed.places[pair[1]]]):
            found += [f"{first} is nested in {second}, which adds no effect."]
        elif count > 1:
            found += [
                f"{first} and {second} form {count:,} disconnected sets, each with its own level."
            ]
    return [" ".join(found)]


def _weights(posterior: Posterior) -> list[str]:
    design, found = posterior.design, list[str]()
    if design.weights is not None and np.ptp(design.weights) and not design.known_se:
        meaning = "multiply each row's log likelihood" if design.discrete else "are precisions"
        found += [f"The weights {meaning}. A survey's go in " + option("sampling_weights") + "."]
    if design.survey:
        weights = design.sampling_weights[posterior.rows[posterior.inliers]]
        size = weights.sum() ** 2 / (weights @ weights)

        found += [f"With their sampling weights, the rows count as about {size:,.0f} equal ones."]
        if lonely := np.unique(design.survey.strata[design.survey.drawn == 1]).size:
            found += [
                f"{lonely:,} of the strata have one sampling unit, which is compared with the "
                "whole sample."
            ]

    return found


def scale_notes(posterior: Posterior) -> list[str]:
    """Say what is known of the errors' size, where the table does not show it."""
    if posterior.design.known_se:
        return ["Each row's error is normal, with its known standard error."]
    if posterior.design.discrete:
        return []
    found = []
    if posterior.levels:
        sd = residual_sd(posterior)
        found.append(f"Within levels, the ordinary errors have an sd of {sd:.4g}.")
    if not posterior.error_model.samples_sigma:
        origins = [d.outcome for d in posterior.decisions if d.name == "scale"]
        origin = [*origins, "a robust estimate"][0]
        origin = origin if posterior.options.law.robust else "the residual sd"
        origin = origin if isinstance(posterior.options.scale, str) else "as given"
        found.append(f"The error scale sigma is fixed at {posterior.sigma:.4g}, {origin}.")
    return found


def _outlying_levels(posterior: Posterior) -> list[str]:
    notes = []
    for name, levels in posterior.levels.items():
        if levels.draws.share is not None and (flagged := levels.outlying[1] > 0.5).any():
            worst_first = np.argsort(-levels.outlying[0] * flagged, kind="stable")[: flagged.sum()]
            labels = listing([levels.grouping.levels[j] for j in worst_first])
            notes.append(
                f"{flagged.sum():,} of {flagged.size:,} levels of {name} were discounted as "
                f"outlying ({labels}). They keep their effects, and the sd is that of the others."
            )
    return notes


def _heterogeneity(posterior: Posterior, level: float) -> list[str]:
    if not has_random_effects(posterior):
        return []
    table, percent = heterogeneity(posterior, level), f"{100 * level:g}%"
    share, new = table.loc["I2"], table.loc["new_effect"]
    study = "a new study" + " with average moderators" * bool(posterior.design.columns)
    return [
        f"I-squared is {share['mean']:.0%} ({percent} interval {share['lower']:.0%} to "
        f"{share['upper']:.0%}). The {percent} prediction interval for the true effect of {study} "
        f"is {rounded(new['lower'], new['sd'])} to {rounded(new['upper'], new['sd'])}."
    ]


def table_facts(fit: Analysis) -> dict[str, str]:
    """Return the cells that go under a fit's coefficients, by the name of their row."""
    posterior = fit.posterior
    design, options, facts = posterior.design, posterior.options, {}
    for smooth in line_smooths(posterior):
        facts[smooth.name] = f"edf {smooth.edf:.1f}"
    for name, draws in posterior.free_parameters().items():
        if name.startswith(("ar[", "dispersion")) or ": sd(" in name or ": cor(" in name:
            facts[name] = rounded(draws.mean(), 10 * draws.std())
    if varies_within_levels(posterior):
        facts["Residual sd"] = f"{residual_sd(posterior):.3g}"
    facts |= {"Family": design.discrete.title} if design.discrete else {}
    facts |= {"Response": design.response, "Rows": f"{design.y.size:,}"}
    facts |= {f"Levels of {g.name}": f"{np.unique(g.rows.codes).size:,}" for g in design.groupings}
    facts |= {"Quantile": f"{options.quantile:g}"} if options.quantile else {}
    facts |= {"Censored": f"{design.response_kind.unseen.size:,}"} if not design.is_observed else {}
    if posterior.error_model.screened:
        facts["Discounted"] = f"{np.sum(fit.outlier_probabilities > 0.5):,}"
    if design.columns:
        median = np.median(fit.r2(R2_DRAWS))
        facts[f"{'Pseudo ' * bool(options.quantile)}R-squared"] = f"{median:.2f}"
    facts["Intervals"] = posterior.method
    facts["Intervals"] += f" by {', '.join(options.cluster)}" if options.cluster else ""
    return facts if fit.converged else facts | {"Converged": "no"}
