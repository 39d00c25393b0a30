"""Each row's cluster, from what the user names or passes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Words, option
from sph_stan.design.design import Design
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.tables.factor_labels import label_codes, near_duplicates


def cluster_codes(design: Design, cluster: Any) -> list[np.ndarray]:
    """Return codes by row of the design, for each of one or two clustering variables."""
    return [_codes(design, variable) for variable in _variables(design, cluster)]


def cluster_spellings(design: Design, cluster: Any) -> dict[str, list[list[str]]]:
    """Return, by clustering variable, the sets of its labels that are spelled almost alike."""
    found: dict[str, list[list[str]]] = {}
    for variable in () if cluster is None else _variables(design, cluster):
        if isinstance(variable, str):
            found[variable] = design.spellings.get(variable, [])
        else:
            alike = near_duplicates(_for_rows_used(design, variable).unique())
            found["cluster"] = found.get("cluster", []) + alike
    return found


def _variables(design: Design, cluster: Any) -> list[Any]:
    """Split the `cluster` argument into its one or two variables."""
    if cluster is None:
        raise InputError(
            option("method", "cluster")
            + " needs "
            + Words(
                "cluster=: a column name, an array, or two of them.",
                command="--cluster COLUMN, once or twice.",
            )
        )
    if isinstance(cluster, pd.DataFrame):
        cluster = [column for _, column in cluster.items()]
    elif isinstance(cluster, np.ndarray) and cluster.ndim == 2:
        cluster = list(cluster.T)
    listed = isinstance(cluster, list | tuple) and len(cluster) < design.y.size
    several = listed and all(isinstance(c, str) or np.ndim(c) == 1 for c in cluster)
    variables = list(cluster) if several else [cluster]
    if not 1 <= len(variables) <= 2:
        raise InputError(f"cluster takes one or two variables; got {len(variables)}.")
    return variables


def _codes(design: Design, variable: Any) -> np.ndarray:
    name = repr(variable) if isinstance(variable, str) else "cluster"
    if not isinstance(variable, str):
        codes = label_codes(_for_rows_used(design, variable))
    elif variable in design.labels:
        codes = design.labels[variable]
    else:
        known = list(design.labels)
        hint = suggestion(variable, known) or f" It has {listing(known, 8) or 'none'}."
        raise InputError(
            f"The fit keeps no column of labels or whole numbers named {name}.{hint}"
            + Words(" Pass the clusters as an array instead.", command="")
        )
    if (codes < 0).any():
        raise InputError(f"{name} is missing in row {listing(design.index[codes < 0].tolist())}.")
    if np.ptp(codes) == 0:
        raise InputError(f"{name} has one value in the rows used, and so only one cluster.")
    return codes


def _for_rows_used(design: Design, values: Any) -> pd.Series:
    """Return the values for the rows that the fit used.

    They may come as a Series on the data's labels, or in order for those rows or the whole table.
    """
    if isinstance(values, pd.Series) and values.index.is_unique and design.index.is_unique:
        absent = ~design.index.isin(values.index)
        if absent.any():
            raise InputError(
                f"cluster has no label {listing(design.index[absent].tolist())}. To match rows by "
                "their order, pass it as an array."
            )
        return values.loc[design.index]
    if np.ndim(values) != 1:
        raise InputError("cluster must be a column name, or have one value for each row.")
    series, n = pd.Series(np.asarray(values, dtype=object)), design.y.size
    if len(series) == n:
        return series
    if len(series) != design.table_rows:
        raise InputError(
            f"cluster has {len(series):,} values, but the fit used {n:,} rows of "
            f"{design.table_rows:,}."
        )
    return series.iloc[design.positions]


def with_clusters(design: Design, cluster: Any) -> tuple[Design, tuple[str, ...]]:
    """Return the design with the clusters among its labels, to be saved, and their names."""
    codes = cluster_codes(design, cluster)
    given = [cluster] if len(codes) == 1 and isinstance(cluster, str) else cluster
    if isinstance(given, list | tuple) and len(given) == len(codes):
        names = [each if isinstance(each, str) else None for each in given]
    else:
        names = [None] * len(codes)
    kept = {name or f"<cluster {j + 1}>": codes[j].astype(np.int32) for j, name in enumerate(names)}
    spellings = design.spellings
    if unnamed := [name for name in kept if name not in names]:
        spellings = spellings | {unnamed[0]: cluster_spellings(design, cluster).get("cluster", [])}
    return replace(design, labels=design.labels | kept, spellings=spellings), tuple(kept)
