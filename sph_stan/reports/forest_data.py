"""The numbers behind a forest plot."""

import numpy as np
from scipy import special

from sph_stan.errors import InputError
from sph_stan.inference import heterogeneity
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.check_data import Numbers
from sph_stan.reports.digits import rounded

_MOST_STUDIES = 200
_TAILS = np.array([0.025, 0.975])


def _labels(fit: Analysis) -> list[str]:
    """Name each row by its level of the finest grouping, or else by its own label."""
    design = fit.posterior.design
    if not design.groupings:
        return list(map(str, design.index))
    finest = max(design.groupings, key=lambda grouping: len(grouping.levels))
    return [str(finest.levels[code]) for code in finest.rows.codes]


def forest(fit: Analysis) -> Numbers:
    """Return each study's effect, interval and weight, followed by the summary effects."""
    posterior, design = fit.posterior, fit.posterior.design
    if not design.known_se:
        raise InputError("The 'forest' plot is for a meta-analysis. Give the known errors as se.")
    if design.y.size > _MOST_STUDIES:
        raise InputError(
            f"The 'forest' plot shows at most {_MOST_STUDIES} rows, and the fit has "
            f"{design.y.size:,}. Use the 'groups' or the 'residuals' plot."
        )
    se, out = 1 / posterior.laws.root_weight, posterior.residuals.left_out
    summaries = {"Mean effect": heterogeneity.average_line(posterior)}
    between, title = 0.0, "Effects with 95% intervals"
    if posterior.levels:
        summaries["A new study's true effect"] = heterogeneity.new_effects(posterior)
        between = heterogeneity.between_variance(posterior).mean()
        title += f"; I-squared {heterogeneity.heterogeneity(posterior, 0.95).loc['I2', 'mean']:.0%}"
    weights = ~out / (se**2 + between)
    title += "; summaries at average moderators" * bool(design.columns)
    means = np.append(design.y, np.full(len(summaries), summaries["Mean effect"].mean()))
    of_studies = design.y[:, None] + np.outer(se, special.ndtri(_TAILS))
    ends = np.vstack([of_studies, *(np.quantile(each, _TAILS) for each in summaries.values())])
    sd = 10 * float(np.median(se))  # for two digits of a typical standard error
    return {
        "labels": _labels(fit) + list(summaries),
        "mean": means,
        "ends": ends,
        "values": [
            f"{rounded(mean, sd)} ({rounded(low, sd)}, {rounded(high, sd)})"
            for mean, (low, high) in zip(means, ends, strict=True)
        ],
        "weight": weights / weights.max(),  # by study. The summaries follow the studies
        "flagged": out,
        "response": design.response,
        "title": title + f"; {out.sum()} discounted, in red" * bool(out.any()),
    }
