"""The settings of the paper's simulations."""

from studies.runner import Cell

FULL_REPLICATES = 200
RIDGE_ERRORS = {
    "heavy": ("10% N(0,10)", "t1", "t2"),
    "moderate": ("1% N(0,10)", "5% N(0,10)", "t4", "t8"),
    "thin": ("normal",),
}
SPARSE_ERRORS = {
    "heavy": ("10% C(0,10)", "t1", "t2"),
    "moderate": ("1% C(0,10)", "5% C(0,10)", "t4", "t8"),
    "thin": ("normal",),
}
INDEPENDENT_ERRORS = {"extreme": ("10% U(1e10)", "50% U(1e10)"), **SPARSE_ERRORS}
INDEPENDENT_ROWS = (50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000)
RIDGE_SIZES = [
    (correlation, n, p)
    for correlation in ("low", "moderate")
    for n in (100, 200, 250, 500)
    for p in ((20, 50, 75) if n <= 200 else (50, 125, 187))
]
SPARSE_SIZES = [
    (correlation, n, p)
    for correlation in ("none", "low", "moderate")
    for n in ((75,) if correlation == "none" else (75, 100))
    for p in (100, 200, 250)
]


def cells(sizes: list[tuple[str, int, int]], errors: dict[str, tuple[str, ...]]) -> list[Cell]:
    return [
        {"correlation": correlation, "n": n, "p": p, "tail": tail, "errors": kind}
        for correlation, n, p in sizes
        for tail, kinds in errors.items()
        for kind in kinds
    ]


def one_of_each(errors: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    return {tail: kinds[:1] for tail, kinds in errors.items()}
