"""A file as the frame for one model, in which the columns that serve as labels keep their text."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from sph_stan.design.by_row import is_pair
from sph_stan.design.lagged import columns_behind
from sph_stan.formula.groups import split_groups
from sph_stan.formula.syntax import Node, names_in
from sph_stan.formula.terms import expand_terms, split_formula, split_scale_formula
from sph_stan.formula.uses import Use, never_computed_with, uses_of
from sph_stan.tables.file_labels import Labels
from sph_stan.tables.files import read_table


def read_table_for(
    path: str | os.PathLike[str],
    formula: str,
    options: Mapping[str, Any],
    cluster: Sequence[str],
    factors: Collection[str] = (),
    **reading: Any,
) -> pd.DataFrame:
    """Read a file for one model. `options` are the fit's, and `reading` those of `read_table`.

    `factors` were text in the fit's own data. They stay labels, even if this file happens to
    hold only those of their levels that look like numbers.
    """
    find_labels = partial(_labels, formula, options, cluster, factors)
    return read_table(path, find_labels=find_labels, **reading)


def _labels(
    formula: str,
    options: Mapping[str, Any],
    cluster: Sequence[str],
    factors: Collection[str],
    columns: Sequence[str],
) -> Labels:
    """Work out from the formula and the options which of a file's columns serve as labels."""
    parts, group_terms = split_groups(split_formula(formula))
    scale = options.get("scale")
    of_scale = split_scale_formula(scale if isinstance(scale, str) and "~" in scale else None)
    by = [name for term in group_terms for name in term.by]
    by += [options[name] for name in ("series", "strata") if name in options]
    by += [name.strip() for each in options.get("absorb", ()) for name in re.split("[:+]", each)]
    by_row = ("weights", "offset", "se", "sampling_weights")
    vectors = [options[name] for name in by_row if name in options]
    sides = options.get("censored")
    vectors, sides = (vectors + options["censored"], None) if is_pair(sides) else (vectors, sides)
    known, outer = set(columns), [parts.response, *parts.offsets]
    taken = {*uses_of(outer, known), *by, *vectors, sides}
    dot = [name for name in columns if name not in taken]
    terms = [*expand_terms(parts, dot)[0], *expand_terms(of_scale, dot)[0]]
    terms += [term for group_term in group_terms for term in group_term.terms]
    nodes = [*outer, *(node for term in terms for node in term)]
    behind = [
        Node("name", column)
        for name in names_in(*nodes)
        if name not in known
        for column in columns_behind(name)
    ]
    uses = uses_of([*nodes, *behind], known)
    for names, use in (([*by, *cluster], Use.LABEL), (vectors, Use.NUMBER)):
        for name in names:
            uses.setdefault(name, set()).add(use)
    uses |= {name: {Use.LABEL} for name in factors}
    labels = {name for name, found in uses.items() if Use.LABEL in found}
    only = {name for name in labels if len(uses[name]) == 1}
    as_numbers = set(uses_of([parts.response], known)) - never_computed_with(
        [parts.response], known
    )
    return Labels(only, labels - only, as_numbers)
