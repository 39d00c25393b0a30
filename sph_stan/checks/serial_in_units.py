"""Whether the errors are serially correlated within the units of a panel."""

from collections.abc import Iterator

import numpy as np

from sph_stan.advice import Remedy, option, refit
from sph_stan.checks.serial import score_autocorrelation, serial_limit
from sph_stan.checks.sorting import is_from_sorted_response
from sph_stan.design.categories import FEWEST_UNITS, categories
from sph_stan.design.design import Design
from sph_stan.errors import Finding
from sph_stan.inference.marginal import why_no_clusters
from sph_stan.model.serial import is_constant_within
from sph_stan.posterior.record import Posterior

_MOST_FACTORS, _DRAWS = 3, 5


def _candidates(design: Design) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and the codes of each variable whose levels may be a panel's units."""
    if design.panel is not None:
        yield "series", design.panel.series
        return
    yield from ((grouping.name, grouping.rows.codes) for grouping in design.groupings)
    # Clustering cannot help if the factor is the whole model, so its levels are then not units.
    wide = [
        each
        for each in categories(design)
        if each.counts.size >= FEWEST_UNITS and each.places.size < len(design.columns)
    ]
    yield from ((each.term, each.codes) for each in wide[:_MOST_FACTORS])


def _column_of(design: Design, units: np.ndarray) -> str | None:
    """Return the name of a column of labels that divides the rows as `units` does, if any."""
    for name, codes in design.labels.items():
        if (
            codes.min() >= 0
            and is_constant_within(codes, units)
            and is_constant_within(units, codes)
        ):
            return name
    return None


def _remedies(posterior: Posterior, units: np.ndarray) -> tuple[Remedy, ...]:
    design, order = posterior.design, posterior.options.ar
    column = _column_of(design, units)
    remedies = []
    if column and np.ptp(units) and not why_no_clusters(design.groupings, [units]):
        remedies.append(refit("For intervals that allow for it", cluster=column))
    if all(is_constant_within(g.rows.codes, units) for g in design.groupings):
        named = {"series": column} if design.panel is None else {}
        if column or not named:
            purpose = "To model it" + ", with the rows in time order" * (design.panel is None)
            remedies.append(refit(purpose, ar=order + 1, **named))
    if not np.ptp(units):
        remedies.append(refit("For intervals that allow for it", method="hac"))
    return tuple(remedies)


def serial_in_units(posterior: Posterior) -> Finding | None:
    """Warn if the residuals are autocorrelated within series, groups or a factor's levels.

    Fitting a unit's effect lowers the correlation of its residuals, so those of single draws are
    used, which do not suffer from that.
    """
    design, order = posterior.design, posterior.options.ar
    is_one_run = order and not design.panel
    if posterior.method in ("cluster", "hac") or posterior.perfect_fit or is_one_run:
        return None
    if any(len(grouping.terms) > 1 for grouping in design.groupings):
        return None  # varying slopes take up what it would add to the coefficients' variance
    if not (candidates := list(_candidates(design))):
        return None
    draws = posterior.spaced_draws(_DRAWS)
    rows = np.flatnonzero(posterior.counted)
    psi = posterior.laws.typical_family.score(posterior.residuals.error_draws(rows, draws))
    psi, found = psi - psi.mean(axis=0), []
    for name, units in candidates:
        ranked = np.lexsort(
            (rows if design.panel is None else design.panel.stamps[rows], units[rows])
        )
        follows = np.diff(units[rows][ranked]) == 0
        if follows.any() and psi.any():
            rho = np.mean(psi[ranked[1:][follows]] * psi[ranked[:-1][follows]]) / np.mean(psi**2)
            matters = rho > serial_limit(follows.sum())
            if matters and not is_from_sorted_response(posterior, rows[ranked], follows):
                found.append((rho, name, units))
    if not found:
        return None
    rho, name, units = max(found, key=lambda each: each[0])
    # Interleaved levels, such as the months of one long series, are not units.
    interleaved = np.mean(np.diff(units) == 0) < 0.5 and not (posterior.levels or design.panel)
    if interleaved and score_autocorrelation(posterior.within_levels)[0] > rho:
        return None
    remedies = _remedies(posterior, units)
    advice = (
        "Give " + option("cluster") + " the column that names the units, or use ar with series."
    )
    where = f"within {'each series' if design.panel else f'the levels of {name}'}"
    return Finding(
        "autocorrelation",
        f"The {posterior.dependence.noun} are autocorrelated "
        f"{where if np.ptp(units) else 'in time'} ({rho:.2f} at lag 1), so the intervals are "
        "likely too narrow.",
        "" if remedies else advice,
        remedies=remedies,
    )
