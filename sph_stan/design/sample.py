"""The one choice of training rows, and the value of every variable on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sph_stan.advice import option
from sph_stan.errors import InputError, listing, warn
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.scope import Scope
from sph_stan.formula.syntax import Node, label
from sph_stan.formula.uses import never_computed_with
from sph_stan.tables.columns import Column, Table, check_finite, is_missing, name_rows


@dataclass(frozen=True)
class Sample:
    """The rows of a table that a fit uses, and each variable's values in them."""

    keep: np.ndarray
    index: pd.Index
    values: dict[Node, Column]
    n_unweighted: int
    columns: dict[str, Column]  # those that the variables were computed from
    whole: dict[str, Column]  # every column that was read, in all the table's rows
    missing_in: dict[str, int]  # by column or option, how many of the dropped rows lack it


def choose_sample(
    table: Table,
    nodes: Sequence[Node],
    vectors: Mapping[str, np.ndarray],
    scope: Scope,
    missing: str,
) -> Sample:
    """Choose the rows that are complete and have weight, and evaluate `nodes` on them.

    `vectors` holds the values that come from outside the formula, such as y, weights and offset.
    """
    columns = table.read(scope.columns_in(*nodes), never_computed_with(nodes, table.positions))
    inputs = {**{f"Column {name!r}": column for name, column in columns.items()}, **vectors}
    needed = {f"Column {name!r}": columns[name] for name in scope.needed_in(*nodes)}
    keep = ~_gaps({**needed, **vectors}, table.index, missing)
    absent = {name: is_missing(column) for name, column in {**columns, **vectors}.items()}
    weights = [vectors[name] for name in ("weights", "sampling_weights") if name in vectors]
    unweighted = keep & np.any([own == 0 for own in weights], axis=0)
    keep &= ~unweighted
    if not keep.any():
        raise InputError("No rows are left: every complete row has a weight of zero.")

    computed = [node for node in nodes if node.kind != "name"]
    values = _evaluate(nodes, columns, keep, scope)
    if unfilled := _unfilled(computed, values, columns, keep, scope):
        keep &= ~_gaps({**needed, **vectors, **unfilled}, table.index, missing)
        values = _evaluate(nodes, columns, keep, scope)
    undefined, culprits = _undefined(computed, values, keep)
    if culprits:
        problem = f"{listing(culprits)} is undefined (NaN) in {name_rows(table.index, undefined)}"
        keep &= ~undefined
        if missing == "raise" or not keep.any():
            raise InputError(f"{problem}. Mend those rows or change the formula.")
        values = _evaluate(nodes, columns, keep, scope)  # learn again, without those rows
        if _undefined(computed, values, keep)[1]:
            raise InputError(f"{problem}, and in more once those are dropped. Change the formula.")
        warn(f"{problem}. Dropped {undefined.sum()} of {len(keep)} rows for that.")

    index = table.index if keep.all() else table.index[keep]
    for what, column in inputs.items():
        if isinstance(column, np.ndarray) and np.isinf(column).any():
            check_finite(column[keep], index, what)
    for node in computed:
        check_finite(values[node], index, label(node))
    sources = {name: columns[name][keep] for name in scope.columns_in(*computed)}
    counts = {name: int(np.sum(own & ~keep & ~unweighted)) for name, own in absent.items()}
    lacked = {name.removeprefix("The group ").strip("'"): k for name, k in counts.items() if k}
    return Sample(keep, index, values, int(unweighted.sum()), sources, columns, lacked)


def _gaps(inputs: Mapping[str, Column], index: pd.Index, missing: str) -> np.ndarray:
    """Mark the rows in which any input is missing.

    It is an error if that is every row, or if there is one and `missing` is "raise".
    """
    gaps = np.zeros(len(index), dtype=bool)
    for what, column in inputs.items():
        absent = is_missing(column)
        if missing == "raise" and absent.any():
            raise InputError(
                f"{what} is missing in {name_rows(index, absent)}. Fill the values in, or use "
                + option("missing", "drop")
                + "."
            )
        gaps |= absent
    if gaps.all():
        counts = {what: int(is_missing(column).sum()) for what, column in inputs.items()}
        worst = max(counts, key=counts.__getitem__)
        raise InputError(
            f"No rows are left once those with missing values are dropped. {worst} is missing in "
            f"{counts[worst]} of {len(index)} rows."
        )
    return gaps


def _evaluate(
    nodes: Sequence[Node], columns: dict[str, Column], keep: np.ndarray, scope: Scope
) -> dict[Node, Column]:
    if not keep.all():
        columns = {name: column[keep] for name, column in columns.items()}
    evaluator = Evaluator(columns, scope, training=True)
    return {node: evaluator.variable(node) for node in nodes}


def _unfilled(
    nodes: Sequence[Node],
    values: Mapping[Node, Column],
    columns: Mapping[str, Column],
    keep: np.ndarray,
    scope: Scope,
) -> dict[str, Column]:
    """Mark with NaN the rows where a function such as ifelse() left a missing value unfilled."""
    found: dict[str, Column] = {}
    for node in nodes:
        rows = _undefined([node], values, keep)[0]
        rows &= np.any([is_missing(columns[name]) for name in scope.columns_in(node)], axis=0)
        if rows.any():
            found[label(node)] = np.where(rows, np.nan, 0.0)
    return found


def _undefined(
    nodes: Sequence[Node], values: Mapping[Node, Column], keep: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Return the rows of the table in which a transform gave NaN, and the transforms that did."""
    rows, culprits = np.zeros_like(keep), []
    for node in nodes:
        absent = is_missing(values[node])
        if absent.any():
            rows[keep] |= absent
            culprits.append(label(node))
    return rows, culprits
