"""The bounds within which a fit with many columns holds each predictor, and the cells it held."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class HeldCells:
    low: np.ndarray  # by column of the design, and infinite where a column is never held
    high: np.ndarray
    median: np.ndarray  # which takes the place of a code for missing
    rows: np.ndarray  # by cell that was held, its places in the design
    columns: np.ndarray
    given: np.ndarray  # and its value in the user's data

    def only(self, keep: np.ndarray) -> "HeldCells":
        """Return the record for the rows where `keep` holds. The bounds stay."""
        kept = keep[self.rows]
        rows = (np.cumsum(keep) - 1)[self.rows[kept]]
        return replace(self, rows=rows, columns=self.columns[kept], given=self.given[kept])
