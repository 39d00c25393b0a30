"""What a design keeps of its table besides the columns: variables, and labels of clusters."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sph_stan.design.sample import Sample
from sph_stan.design.terms.base import Term, variables_of
from sph_stan.formula.learned import BINNING
from sph_stan.formula.scope import Scope
from sph_stan.formula.syntax import Node, label
from sph_stan.tables.columns import Column, Table
from sph_stan.tables.factor_labels import label_codes, near_duplicates

_MOST_LABEL_COLUMNS = 200


def numeric_variables(
    terms: Sequence[Term], sample: Sample, scope: Scope, called: Sequence[Node]
) -> dict[str, Any]:
    """Return the design's `variables`, `variable_names` and `sources`.

    `called` has the variables of terms such as smooths, which hide their values as a function does.
    """
    values, raw = sample.values, sample.columns
    numeric = [n for n, v in values.items() if n.kind != "name" and isinstance(v, np.ndarray)]
    cuts = [node for node in values if node.kind == "call" and node.text in BINNING]
    sources = {
        name: np.nan_to_num(column, nan=np.nanmedian(column))
        for name in scope.columns_in(*numeric, *cuts)
        if isinstance(column := raw[name], np.ndarray) and not np.isnan(column).all()
    }
    sources |= {
        n.text: v for n in called if n.kind == "name" and isinstance(v := values[n], np.ndarray)
    }
    parts = variables_of(terms)
    if all(term.main_effect for term in terms) and all(node.kind == "name" for node in parts):
        return {"sources": sources}
    candidates = [
        Candidate(label(node), values[node], scope.columns_in(node), node.kind != "name")
        for node in parts
        if isinstance(values[node], np.ndarray)
    ]
    return measured(candidates, sources, len(sample.index)) | {"sources": sources}


class Candidate(NamedTuple):
    """A numeric variable of the formula, and the table's columns that it is made from."""

    name: str
    values: np.ndarray
    uses: Sequence[str]
    is_computed: bool


def measured(candidates: list[Candidate], sources: dict[str, np.ndarray], n: int) -> dict[str, Any]:
    """Return the `variables` on which leverage is measured, and their `variable_names`.

    A basis stands for its arguments. A power or product of variables already there is left out.
    """
    columns, seen = dict[str, np.ndarray](), set[str]()
    for name, values, uses, _ in sorted(candidates, key=lambda c: (c.is_computed, len(c.uses))):
        if uses and seen.issuperset(uses):
            continue
        if values.ndim == 1:
            columns[name] = values
        else:
            arguments = {each: sources[each] for each in uses if each in sources}
            columns |= arguments or {f"{name}{k}": own for k, own in enumerate(values.T, start=1)}
        seen.update(uses)
    variables = np.array(list(columns.values()), float).reshape(-1, n).T
    return {"variables": variables, "variable_names": tuple(columns)}


def kept_variables(
    terms: Sequence[Term], sample: Sample, names: Sequence[str]
) -> dict[str, Column]:
    """Return those of the named columns that the design does not hold as they are."""
    alone = (term.main_effect.node for term in terms if term.main_effect)
    plain = {
        node.text
        for node in alone
        if node.kind == "name" and type(sample.values[node]) is np.ndarray
    }
    return {name: sample.whole[name][sample.keep] for name in names if name not in plain}


def cluster_labels(table: Table, keep: np.ndarray, but: str | None) -> dict[str, Any]:
    """Return the design's `labels` and `spellings`, from the columns that are not measurements.

    `but` names a column that holds the stated values of a censored response.
    """
    frame, labels, spellings = table.frame, {}, {}
    kinds = [dtype.kind for dtype in frame.dtypes]
    floats = [j for j, kind in enumerate(kinds) if kind == "f"]
    head = (
        frame.iloc[:20, floats].to_numpy(dtype=float, na_value=0.0) if floats else np.empty((0, 0))
    )
    measured = {
        j
        for j, is_whole in zip(floats, (head == np.round(head)).all(axis=0), strict=True)
        if not is_whole
    }
    named = [(name, j) for name, j in table.positions.items() if j not in measured and name != but]
    candidates = {name: frame.iloc[:, j] for name, j in named[:_MOST_LABEL_COLUMNS]}
    for level, name in enumerate(frame.index.names):
        if isinstance(name, str):
            candidates.setdefault(name, frame.index.get_level_values(level))
    for name, values in candidates.items():
        with suppress(TypeError):  # cells that cannot be compared define no clusters
            labels[name] = label_codes(values)[keep].astype(np.int32)
            # A column with a label for nearly every row is no clustering.
            repeats = values.dtype.kind not in "biufMm" and 2 * labels[name].max() < keep.size
            if repeats and (alike := near_duplicates(values[keep].unique())):
                spellings[name] = alike
    return {"labels": labels, "spellings": spellings}
