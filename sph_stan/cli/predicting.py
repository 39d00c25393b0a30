"""`sph-stan predict`, which applies a saved fit to the rows of a file."""

import argparse
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import sph_stan as sph
from sph_stan.cli.outputs import by_row, check_paths

if TYPE_CHECKING:
    import pandas as pd


def _new_rows(fit: "sph.Fit", path: str, reading: dict[str, Any]) -> "pd.DataFrame":
    """Read the file as the fit's own was read, so that a label such as 007 keeps its spelling."""
    from sph_stan.design.reading import read_table_for
    from sph_stan.design.terms.base import variables_of
    from sph_stan.tables.files import read_table
    from sph_stan.workflows.result import analysis_of

    encoder: Any = analysis_of(fit).posterior.design.encoder
    if encoder.formula is None:
        return read_table(path, **reading)
    labels = [*(encoder.series or ()), *(name for group in encoder.absorbed for name in group.by)]
    variables = variables_of([*encoder.terms, *encoder.scale_terms, *encoder.groupings])
    factors = [
        node.text
        for node, variable in variables.items()
        if node.kind == "name" and any(isinstance(level, str) for level in variable.levels)
    ]
    return read_table_for(path, encoder.formula, {}, labels, factors, **reading)


def _kept_columns(path: str, names: list[str], reading: dict[str, Any]) -> list["pd.Series"]:
    """Read these columns as labels, whatever the formula makes of them."""
    from sph_stan.tables.columns import Table
    from sph_stan.tables.file_labels import Labels
    from sph_stan.tables.files import read_table

    if not names:
        return []
    table = Table(read_table(path, find_labels=lambda _: Labels(names), **reading))
    return [table.series(name) for name in names]


def _note_scale(fit: "sph.Fit", can_undo: bool) -> None:
    """Say so if the predictions are of a log or a root, which a bare table does not show."""
    from sph_stan.inference.inverse import inverse_of
    from sph_stan.workflows.result import analysis_of

    design = analysis_of(fit).posterior.design
    with suppress(sph.InputError):  # Any other response has no other scale.
        inverse_of(design)
        advice = " --original-scale undoes that function." if can_undo else ""
        print(f"These are predictions of {design.response}.{advice}", file=sys.stderr)


def predict(arguments: argparse.Namespace, reading: dict[str, Any]) -> None:
    from sph_stan.tables.columns import Table
    from sph_stan.tables.csv_output import write_csv

    check_paths([arguments.fit, arguments.file], [arguments.csv])
    loaded: Any = sph.load(arguments.fit)
    is_one = isinstance(loaded, sph.Fit)
    first = loaded if is_one else next(iter(loaded.fits.values()))
    new = _new_rows(first, arguments.file, reading)
    kept = _kept_columns(arguments.file, arguments.keep, reading)
    options = {
        name: Table(new).vector(column, name)
        for name in ("offset", "weights")
        if (column := getattr(arguments, name))
    }
    flags = {name: getattr(arguments, name) for name in ("forecast", "original_scale")}
    flags["groups"] = not arguments.no_groups
    if is_one:
        table = loaded.predict(new, arguments.level, arguments.kind, **options, **flags)
    elif (
        arguments.kind != "mean"
        or arguments.weights
        or arguments.original_scale
        or arguments.forecast
    ):
        raise sph.InputError(
            "Several quantiles take no --kind, --weights, --original-scale or --forecast."
        )
    else:
        table = loaded.predict(new, offset=options.get("offset"), groups=flags["groups"])
    if not arguments.original_scale:
        _note_scale(first, is_one)
    for column in reversed(kept):
        table.insert(0, column.name, column.array, allow_duplicates=True)
    if arguments.csv:
        write_csv(by_row(table), arguments.csv)
    else:
        print(table.to_string(float_format="{:.7g}".format))
