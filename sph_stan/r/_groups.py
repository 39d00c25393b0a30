"""The groupings that R sends, and the tables of them that it asks for."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from sph_stan.design.design import Grouping, Membership
from sph_stan.design.groupings import Key, check_grouping, match_levels
from sph_stan.inference import groups
from sph_stan.inference.heterogeneity import heterogeneity
from sph_stan.r._reports import table_for_r
from sph_stan.reports.analysis import Analysis
from sph_stan.tables.factor_labels import Spellings, as_level

_R_EXPONENT = re.compile(r"-?[1-9](\.[0-9]+)?e[-+][0-9]{2}")
_R_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def _key(text: str, numbers: list[bool]) -> Key:
    """Split a level's label into its parts, which R joins with colons.

    `numbers` says which parts R holds as numbers. A factor's labels are text, but factor(1e5)
    spells its number "1e+05", and factor(100000L) does not.
    """
    labels: list[Any] = text.split(":") if len(numbers) > 1 else [text]
    for place, (label, is_number) in enumerate(zip(labels, numbers, strict=True)):
        if _R_EXPONENT.fullmatch(label) or (is_number and _R_NUMBER.fullmatch(label)):
            labels[place] = int(label) if label.lstrip("-").isdigit() else as_level(float(label))
    return tuple(labels)


def _as_known(name: str, levels: list[str], found: list[str], numbers: list[bool]) -> list[str]:
    """Return new rows' labels, each spelled as the level that it names, if there is one."""
    if any(text.count(":") >= len(numbers) for text in levels + found):
        numbers = [False]  # labels with colons of their own cannot be taken apart
    keys = [_key(text, [False] * len(numbers)) for text in levels]
    parts = [Spellings(labels, repr(name)) for labels in zip(*keys, strict=True)]
    spelled, exact = dict(zip(keys, levels, strict=True)), set() if any(numbers) else set(levels)
    return [
        text
        if text in exact
        else spelled.get(tuple(map(Spellings.find, parts, _key(text, numbers))), text)
        for text in found
    ]


def membership(name: str, levels: Any, sent: dict[str, Any]) -> Membership:
    """Match the rows that R sent to a grouping's `levels`.

    R's codes count its own labels from 1, and are NaN where a label is missing.
    """
    found = list(sent["found"])
    if sent.get("numbers") is not None:
        found = _as_known(name, [*map(str, levels)], found, [*map(bool, sent["numbers"])])
    matched = match_levels(name, [(label,) for label in found], [(v,) for v in levels])
    codes = np.append(-1, matched)[np.nan_to_num(sent["codes"]).astype(int)]
    return Membership(codes, sent["columns"])


def memberships(groupings: tuple[Grouping, ...], rows: dict[str, Any]) -> dict[str, Membership]:
    sent = rows.get("memberships") or {}
    return {g.name: membership(g.name, g.levels, sent[g.name]) for g in groupings if g.name in sent}


def groupings(
    rows: dict[str, Any], model: dict[str, Any], used: np.ndarray
) -> tuple[Grouping, ...]:
    found = []
    for name, sent in (model.get("groupings") or {}).items():
        own = membership(name, sent["levels"], rows["memberships"][name])[used]
        sets = tuple(sent["sets"].astype(int).tolist())
        found.append(Grouping(name, tuple(sent["levels"]), tuple(sent["terms"]), sets, own))
        check_grouping(found[-1], "se" in (model.get("by_row") or {}))
    return tuple(found)


def _named_for_r(terms: Any) -> list[str]:
    return ["(Intercept)" if term == "Intercept" else term for term in terms]


def _flat(table: Any) -> dict[str, Any]:
    """Return a table for R, with its index as columns and the intercept under R's name."""
    table = table.reset_index()
    table = table.assign(term=_named_for_r(table["term"])).set_axis(range(1, len(table) + 1))
    return table_for_r(table.astype({"level": str}) if "level" in table else table)


def spreads(fit: Analysis, level: float) -> dict[str, Any]:
    return _flat(groups.describe_groups(fit.posterior, level))


def effects(fit: Analysis, group: str | None, level: float) -> dict[str, Any]:
    return _flat(groups.effects_of(fit.posterior, group, level))


def means(fit: Analysis) -> dict[str, Any]:
    """Return each grouping's mean effects, their covariances, and its sds and correlations."""
    groups.require_groups(fit.posterior)
    found = {}
    for name, levels in fit.posterior.levels.items():
        sd, grouping = levels.sd, levels.grouping
        found[name] = {
            "levels": [str(level) for level in grouping.levels],
            "terms": _named_for_r(grouping.terms),
            "count": np.unique(grouping.rows.codes).size,
            "means": levels.mean.T,
            "covariances": levels.posterior_covariance,
            "sd": sd.mean(axis=0),
            "correlation": np.mean(levels.covariance / sd[:, None] / sd[..., None], axis=0),
        }
    return found


OPERATIONS: dict[str, Callable[..., Any]] = {
    "groups": spreads,
    "group_effects": effects,
    "heterogeneity": lambda fit, level: table_for_r(heterogeneity(fit.posterior, level)),
    "levels": means,
    "residual_sd": lambda fit: groups.residual_sd(fit.posterior),
}
