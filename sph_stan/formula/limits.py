"""How far a formula may expand. Each limit is checked before the memory is asked for."""

from sph_stan.errors import InputError

MAX_COLUMNS = 25_000
MAX_CELLS = 200_000_000  # 1.6 GB of float64
MAX_DEGREE = 30
MAX_SPLINE_COLUMNS = 500


def check_size(columns: int, rows: int, cause: str, *, given: int = 0) -> None:
    """Refuse a design past the limits, unless it is no wider than the `given` columns of data."""
    if columns > given and (columns > MAX_COLUMNS or columns * rows > MAX_CELLS):
        raise InputError(
            f"The design would expand to {columns:,} columns by {rows:,} rows, past the limit of "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Drop or simplify {cause}."
        )
