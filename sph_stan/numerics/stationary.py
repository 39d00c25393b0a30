"""The stationary autoregressive filter, for one series or for many.

A row is predicted as in the stationary process: from the unbroken rows before it, up to the order,
or after a gap from the last row seen. What is left is scaled to the variance of an innovation. So a
series keeps its first rows, and for order 1 a gap is bridged exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

LONGEST_GAP = 1000  # steps. After a longer one, a series starts afresh
EVERY = slice(None)


def filter_table(partial: np.ndarray, longest: int) -> np.ndarray:
    """Tabulate the filter as (pattern, 1 + order, ...) from partial autocorrelations on axis 0.

    Each pattern has its scaling and then its coefficients. Patterns up to the order count the
    unbroken rows before a row. The others are for a last row from 2 to `longest` steps before.
    """
    order = len(partial)
    table = np.zeros((order + longest, order + 1) + partial.shape[1:])  # noqa: RUF005, for numba
    rho = np.zeros((longest + 1,) + partial.shape[1:])  # noqa: RUF005
    table[order, 0] = rho[0] = 1.0
    for depth in range(order - 1, -1, -1):
        table[depth, 0] = table[depth + 1, 0] * np.sqrt(1 - partial[depth] * partial[depth])
    for depth in range(1, order + 1):
        table[depth, depth] = last = partial[depth - 1]
        for lag in range(1, depth):
            table[depth, lag] = table[depth - 1, lag] - last * table[depth - 1, depth - lag]
    for gap in range(1, longest + 1):
        for lag in range(1, min(gap, order) + 1):
            rho[gap] += table[min(gap, order), lag] * rho[gap - lag]
        if gap > 1:
            table[order + gap - 1, 0] = table[0, 0] / np.sqrt(1 - rho[gap] * rho[gap])
            table[order + gap - 1, 1] = rho[gap]
    return table


class Links(NamedTuple):
    """Each row's predecessors in its series, and its pattern in `filter_table`."""

    pattern: np.ndarray  # (n,)
    earlier: np.ndarray  # (order, n) each row's predecessors. Any row stands for an absent one
    longest: int


def link_rows(series: np.ndarray, times: np.ndarray, order: int, usable: np.ndarray) -> Links:
    """Link each row to those before it in its series. Only `usable` rows serve as a past."""
    n, ranked = series.size, np.lexsort((times, series))
    latest = np.maximum.accumulate(np.where(usable[ranked], np.arange(n), -1))
    before = np.empty(n, dtype=np.int64)
    before[ranked] = ranked[np.append(0, latest[:-1].clip(0))]
    gap = (times - times[before]) * (usable[before] & (series[before] == series))
    earlier, depth, unbroken = [np.arange(n)], np.zeros(n, dtype=np.int64), np.ones(n, dtype=bool)
    for _ in range(order):
        unbroken &= gap[earlier[-1]] == 1
        depth += unbroken
        earlier.append(before[earlier[-1]])
    pattern = np.where((gap > 1) & (gap <= LONGEST_GAP), order + gap - 1, depth)
    return Links(pattern, np.array(earlier[1:]), max(int(pattern.max()) - order + 1, 1))


def filter_matrix(links: Links, partial: np.ndarray) -> sparse.csr_array:
    """Return the (n, n) matrix that takes errors to innovations."""
    table, rows = filter_table(partial, links.longest)[links.pattern], np.arange(links.pattern.size)
    values = table[:, :1] * np.column_stack([np.ones(rows.size), -table[:, 1:]])
    places = rows.repeat(table.shape[1]), np.vstack([rows, links.earlier]).T.ravel()
    return sparse.csr_array((values.ravel(), places), (rows.size, rows.size))


def innovations(
    links: Links, partial: np.ndarray, values: np.ndarray, rows: np.ndarray | slice = EVERY
) -> np.ndarray:
    """Filter `values` down their first axis, and return the result at `rows`."""
    table = filter_table(partial, links.longest)[links.pattern[rows]].T
    filtered = values[rows].T
    for weight, earlier in zip(table[1:], links.earlier, strict=True):
        filtered = filtered - weight * values[earlier[rows]].T
    return (table[0] * filtered).T


def log_scaling(links: Links, partial: np.ndarray, rows: np.ndarray | slice = EVERY) -> float:
    """Return the log Jacobian of the filter at `rows`."""
    return float(np.log(filter_table(partial, links.longest)[:, 0])[links.pattern[rows]].sum())
