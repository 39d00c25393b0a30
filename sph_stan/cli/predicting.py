"""`sph-stan predict`, which applies a saved fit to the rows of a file."""

import argparse
from typing import TYPE_CHECKING, Any

import sph_stan as sph
from sph_stan.cli.outputs import by_row, check_paths

if TYPE_CHECKING:
    import pandas as pd


def _new_rows(fit: "sph.Fit", path: str, reading: dict[str, Any]) -> "pd.DataFrame":
    """Read the file as the fit's own was read, so that a label such as 007 keeps its spelling."""
    from sph_stan.design.reading import read_table_for
    from sph_stan.tables.files import read_table
    from sph_stan.workflows.result import analysis_of

    encoder: Any = analysis_of(fit).posterior.design.encoder
    if encoder.formula is None:
        return read_table(path, **reading)
    labels = [*(encoder.series or ()), *(name for group in encoder.absorbed for name in group.by)]
    return read_table_for(path, encoder.formula, {}, labels, **reading)


def predict(arguments: argparse.Namespace, reading: dict[str, Any]) -> None:
    from sph_stan.tables.columns import Table
    from sph_stan.tables.csv_output import write_csv

    check_paths([arguments.fit, arguments.file], [arguments.csv])
    loaded: Any = sph.load(arguments.fit)
    is_one = isinstance(loaded, sph.Fit)
    new = _new_rows(loaded if is_one else next(iter(loaded.fits.values())), arguments.file, reading)
    options = {
        name: Table(new).vector(column, name)
        for name in ("offset", "weights")
        if (column := getattr(arguments, name))
    }
    flags = {"groups": not arguments.no_groups, "original_scale": arguments.original_scale}
    if is_one:
        table = loaded.predict(new, arguments.level, arguments.kind, **options, **flags)
    elif arguments.kind != "mean" or arguments.weights or arguments.original_scale:
        raise sph.InputError("Several quantiles take no --kind, --weights or --original-scale.")
    else:
        table = loaded.predict(new, offset=options.get("offset"), groups=flags["groups"])
    if arguments.csv:
        write_csv(by_row(table), arguments.csv)
    else:
        print(table.to_string(float_format="{:.7g}".format))
