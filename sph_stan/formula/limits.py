"""How far a formula may expand. Each limit is checked before the memory is asked for."""

from sph_stan.errors import InputError
from sph_stan.support.memory import DESIGN_COPIES, require_memory

MAX_COLUMNS = 25_000
MAX_CELLS = 200_000_000  # 1.6 GB of float64
MAX_DEGREE = 30
MAX_SPLINE_COLUMNS = 500


def check_size(columns: int, rows: int, cause: str, *, given: int = 0) -> None:
    """Refuse a design past the limits, unless it is no wider than the `given` columns of data.

    `columns` are those counted so far. Any design must fit in memory.
    """
    size = f"at least {columns:,} columns by {rows:,} rows"
    if columns > given and (columns > MAX_COLUMNS or columns * rows > MAX_CELLS):
        raise InputError(
            f"The design would expand to {size}, past the limit of {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells. Drop or simplify {cause}, or give a factor as absorb."
        )
    way_out = f"Use fewer rows or columns, or simplify {cause}."
    require_memory(DESIGN_COPIES * columns * rows, f"Fitting a design of {size}", way_out)
