"""Read the option `absorb`, and give a design its absorbed factors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.design.absorbed import Absorbed
from sph_stan.design.design import Design
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.groupings import combine
from sph_stan.design.kept import Variables
from sph_stan.design.terms.group import Group
from sph_stan.errors import InputError, listing
from sph_stan.tables.columns import Table
from sph_stan.tables.frames import as_series, check_aligned

Combinations = tuple[tuple[str, ...], ...]  # the columns of each factor


def read_absorb(table: Table, absorb: Any) -> tuple[Table, Combinations]:
    """Return the table with a column for each variable that `absorb` gives, and their names."""
    if isinstance(absorb, pd.DataFrame):
        absorb = [column for _, column in absorb.items()]
    is_list = isinstance(absorb, list | tuple) and len(absorb) != len(table.index)
    found: list[tuple[str, ...]] = []
    for number, given in enumerate(absorb if is_list else [] if absorb is None else [absorb], 1):
        if not isinstance(given, str):
            values = as_series(given, "absorb")
            check_aligned(given, len(values), table.index, "absorb")
            name = values.name if isinstance(values.name, str) else f"absorb {number}"
            table = table.with_column(name, values.array)
            found.append((name,))
        elif given in table.positions:
            found.append((given,))
        else:
            found += [tuple(map(str.strip, part.split(":"))) for part in given.split("+")]
    for name in (name for by in found for name in by):
        if name not in table.positions and name in table.index.names:
            table = table.with_column(name, table.index.get_level_values(name))
        table.position(name)
    return table, tuple({frozenset(by): by for by in found}.values())


def _informative_rows(design: Design, codes: Sequence[np.ndarray]) -> tuple[np.ndarray, int]:
    """Mark the rows that are left once no row has a level to itself.

    A level whose counts are all 0 says nothing of the slopes either. Its rows go too, and their
    number is also returned.
    """
    keep, eventless = np.ones(codes[0].size, dtype=bool), 0
    while True:
        if design.discrete:
            events = keep & (design.y > 0)
            empty = keep & np.any([np.bincount(c, events)[c] == 0 for c in codes], axis=0)
            keep, eventless = keep & ~empty, eventless + int(empty.sum())
        if not (alone := keep & np.any([np.bincount(c, keep)[c] == 1 for c in codes], 0)).any():
            return keep, eventless
        keep &= ~alone


def with_absorbed(design: Design, labels: Mapping[str, pd.Categorical], by: Combinations) -> Design:
    """Return the design without singletons or an intercept. `labels` are those of its rows."""
    if not by:
        return design
    if not design.columns:
        raise InputError(option("absorb") + " leaves nothing to estimate. Add a predictor.")
    coded = [combine([labels[name] for name in names]) for names in by]
    keep, eventless = _informative_rows(design, [codes for codes, _ in coded])
    if not keep.any():
        raise InputError(
            f"Every row has a level of {listing([':'.join(names) for names in by])} to itself, so "
            "the absorbed effects would leave nothing to fit. Absorb something coarser."
        )
    factors = []
    for names, (codes, keys) in zip(by, coded, strict=True):
        seen = np.bincount(codes[keep], minlength=len(keys)) > 0
        factors.append(
            (Group(names, (*compress(keys, seen),), ()), (seen.cumsum() - 1)[codes[keep]])
        )
    groups, columns = zip(*sorted(factors, key=lambda factor: -len(factor[0].levels)), strict=True)
    sizes = tuple(len(group.levels) for group in groups)
    stacked = np.column_stack(columns) + np.cumsum([0, *sizes[:-1]])
    names, singletons = tuple(g.label for g in groups), int(np.sum(~keep)) - eventless
    absorbed = Absorbed(names, sizes, stacked, singletons, eventless=eventless)
    assert isinstance(design.encoder, TableEncoder)
    encoder = replace(design.encoder, absorbed=groups)
    design = design if keep.all() else design.subset(keep)
    return replace(design, intercept=False, absorbed=absorbed, encoder=encoder)


def without_columns(design: Design, names: Sequence[str]) -> Design:
    """Return the design without some columns that its effects absorb."""
    assert design.absorbed and isinstance(design.encoder, TableEncoder)
    if not names:
        return design
    if len(names) == len(design.columns):
        raise InputError(
            f"The effects of {listing(design.absorbed.names)} absorb every term: {listing(names)}. "
            "Absorb fewer factors, or add a term that varies within their levels."
        )
    kept = ~np.isin(design.columns, names)
    spans = {
        term: (*(c for c in own if c not in names),) for term, own in design.term_columns.items()
    }
    return replace(
        design,
        x=design.x[:, kept],
        columns=(*compress(design.columns, kept),),
        term_columns={term: own for term, own in spans.items() if own},
        kept=Variables(design).columns,
        smooths=tuple(each for each in design.smooths if not set(each.bends) <= set(names)),
        encoder=design.encoder.without(names),
        absorbed=replace(design.absorbed, omitted=(*design.absorbed.omitted, *names)),
    )
