"""The `sph-stan` command: a thin layer over `fit`."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sph_stan as sph
from sph_stan.errors import finding_of, warn
from sph_stan.model.options import ENGINES, LOSSES, METHODS, FitOptions, check_method
from sph_stan.model.priors import PRIORS
from sph_stan.support.command_words import in_command_words
from sph_stan.support.writing import check_writable, replacing
from sph_stan.tables.dates import ORDERS
from sph_stan.tables.levels import composed

if TYPE_CHECKING:
    import pandas as pd

_PLOTS = "coef inclusion groups outliers qq predictive line residuals trace loss"
_READING = ("encoding", "delimiter", "decimal", "sheet", "dates")
_INTERRUPTED = 130


def _number_or_text(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return composed(text)


def _limit(text: str) -> float | None:
    try:
        return None if text.lower() in ("none", "na") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor none") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sph-stan", description=sph.__doc__.partition("\n")[0])
    parser.add_argument("--version", action="version", version=sph.__version__)
    commands = parser.add_subparsers(required=True)

    # No abbreviations: one that works today would break when a flag is added.
    fit = commands.add_parser(
        "fit", help="fit a CSV, TSV, Excel, Parquet or Stata file", allow_abbrev=False
    )
    fit.set_defaults(run=_fit)
    fit.add_argument("file")
    # Names are composed here, as those of the file's columns are.
    fit.add_argument("formula", type=composed, help='such as "y ~ ."')
    model = fit.add_argument_group("model and sampler", "These are the options of sph_stan.fit.")
    model.add_argument("--loss", choices=LOSSES)
    model.add_argument("--prior", choices=list(PRIORS))
    model.add_argument("--scale", type=_number_or_text, help='auto, sample, a number or "~ x"')
    model.add_argument("--contamination", type=_number_or_text, help="auto, learn, 0 or a share")
    model.add_argument("--resolution", type=_number_or_text, help="auto, 0 or the rounding step")
    model.add_argument("--alpha", type=float, help="fix alpha, which is otherwise learned")
    model.add_argument("--quantile", type=float, help="fit this quantile, such as 0.9")
    model.add_argument("--quantiles", type=float, nargs="+", metavar="LEVEL", help="fit several")
    model.add_argument(
        "--limits", type=_limit, nargs=2, metavar=("LOWER", "UPPER"), help="of censoring, or none"
    )
    model.add_argument(
        "--censored", type=composed, metavar="COLUMN", help="of left, right and none"
    )
    model.add_argument("--ar", type=int, help="order of autoregressive errors")
    model.add_argument("--series", type=composed, metavar="COLUMN", help="the units of a panel")
    model.add_argument("--time", type=composed, metavar="COLUMN", help="what orders each series")
    model.add_argument("--se", type=composed, metavar="COLUMN", help="known standard errors")
    model.add_argument("--weights", type=composed, metavar="COLUMN")
    model.add_argument("--offset", type=composed, metavar="COLUMN")
    model.add_argument("--missing", choices=["drop", "raise"])
    model.add_argument("--engine", choices=ENGINES)
    model.add_argument("--target-accept", type=float)
    for name in ("chains", "warmup", "draws", "seed", "cores"):
        model.add_argument(f"--{name}", type=int)
    reading = fit.add_argument_group("reading", "Needed only when the file is ambiguous.")
    for name in ("encoding", "delimiter", "decimal"):
        reading.add_argument(f"--{name}")
    reading.add_argument("--sheet", help="of a workbook: its name, or its place from 1")
    reading.add_argument("--dates", choices=ORDERS, help="the order of day, month and year")
    output = fit.add_argument_group("output")
    output.add_argument("--level", type=float, default=0.95, help="of the intervals")
    output.add_argument("--method", choices=METHODS, help="of every interval and test")
    output.add_argument(
        "--cluster", action="append", type=composed, metavar="COLUMN", help="once or twice"
    )
    output.add_argument("--outliers", type=Path, metavar="FILE", help="write a row for each row")
    output.add_argument(
        "--decisions", type=Path, metavar="FILE", help="write the choices made from the data"
    )
    output.add_argument("--group-effects", type=Path, metavar="FILE", help="write each level's")
    output.add_argument("--csv", type=Path, metavar="FILE", help="write the summary")
    output.add_argument("--save", type=Path, metavar="FILE", help="write the fit, as netCDF")
    output.add_argument("--plot", type=Path, metavar="FILE", help="write a picture: png, pdf, svg")
    output.add_argument("--plot-kind", choices=_PLOTS.split(), default="coef")

    demo = commands.add_parser("demo", help="fit the stack loss data")
    demo.set_defaults(run=_demo)

    install = commands.add_parser("install-cmdstan", help="download and build CmdStan")
    install.set_defaults(run=_install)
    install.add_argument("--version", help="the latest by default")
    install.add_argument("--dir", help="~/.cmdstan by default")
    install.add_argument("--cores", type=int, default=1)
    return parser


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Before sampling, so that a slip costs no time and overwrites no data."""
    taken = {Path(arguments.file).resolve()}
    tables = (arguments.csv, arguments.outliers, arguments.decisions, arguments.group_effects)
    for path in filter(None, (*tables, arguments.save, arguments.plot)):
        if path.resolve() in taken:
            raise sph.InputError(f"{path} is already the input or another output. Use a new name.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise sph.InputError(f"Cannot write {path}: it must name a file in an existing folder.")
        try:
            check_writable(path)
        except OSError as error:
            raise sph.InputError(f"Cannot write {path}: {error.strerror}.") from None
        taken.add(path.resolve())
    of_one_fit = (arguments.outliers, arguments.decisions, arguments.group_effects)
    if arguments.quantiles and (any(of_one_fit) or arguments.plot_kind != "coef"):
        raise sph.InputError(
            "--outliers, --decisions, --group-effects and --plot-kind describe one fit. Use "
            "--quantile with one level."
        )
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise sph.InputError(f"--plot {arguments.plot} must end in .png, .pdf, .svg or .jpg.")


def _group_effects(fit: "sph.Fit", level: float) -> "pd.DataFrame":
    import pandas as pd

    names = fit.groups().index.unique("group")
    tables = {name: fit.group_effects(name, level).rename(str, level=0) for name in names}
    return pd.concat(tables, names=["group"])


def _decisions(fit: "sph.Fit") -> "pd.DataFrame":
    table = fit.decisions().set_index("decision")
    return table.assign(rows=[", ".join(map(str, rows)) for rows in table["rows"]])


def _write_outputs(arguments: argparse.Namespace, fit: Any, summary: "pd.DataFrame") -> None:
    """One that fails does not cost the others."""
    from sph_stan.tables.csv_output import write_csv

    def write_plot(path: Path) -> None:
        with replacing(path) as draft:
            figure = fit.plot() if arguments.quantiles else fit.plot(arguments.plot_kind)
            figure.savefig(draft, dpi=150)

    writers: dict[str, Callable[[Path], None]] = {
        "csv": lambda path: write_csv(
            summary.rename_axis([*summary.index.names[:-1], "term"]), path
        ),
        "outliers": lambda path: write_csv(_by_row(fit.outliers()), path),
        "decisions": lambda path: write_csv(_decisions(fit), path),
        "save": fit.save,
        "group_effects": lambda path: write_csv(_group_effects(fit, arguments.level), path),
        "plot": write_plot,
    }
    failures: list[Exception] = []
    for flag, write in writers.items():
        try:
            if path := getattr(arguments, flag):
                write(path)
        except sph.InputError as error:
            failures.append(error)
        except OSError as error:
            failures.append(OSError(f"Cannot write {path}: {error.strerror or error}."))
    if failures:
        raise type(failures[0])(" ".join(map(str, failures)))


def _by_row(table: "pd.DataFrame") -> "pd.DataFrame":
    return table.set_axis(table.index.to_flat_index()).rename_axis("row")


def _note_repeated_dates(table: "pd.DataFrame", terms: Iterable[str]) -> None:
    """In a panel, an effect for each date is as likely to be meant as a trend."""
    used = {part for term in terms for part in term.split(":")}
    for name, column in table.items():
        if name in used and column.dtype.kind == "M" and column.dropna().duplicated().any():
            warn(f"{name!r} is a trend per day. For an effect of each date, write C({name}).")


def _fit(arguments: argparse.Namespace) -> None:
    from sph_stan.design.reading import read_table_for
    from sph_stan.inference.summary import tail_probabilities
    from sph_stan.reports import printing, quantile_process
    from sph_stan.tables.columns import Table
    from sph_stan.workflows.quantiles import analyses_of
    from sph_stan.workflows.result import analysis_of

    _check_outputs(arguments)
    tail_probabilities(arguments.level)
    cluster = arguments.cluster
    check_method(arguments.method, cluster)
    given: Any = {name: value for name, value in vars(arguments).items() if value is not None}
    reading = {name: given[name] for name in _READING if name in given}
    options: Any = {name: given[name] for name in FitOptions.__annotations__ if name in given}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = read_table_for(arguments.file, arguments.formula, options, cluster or (), **reading)
        for name in cluster or ():
            Table(table).position(name)
        result: Any
        if arguments.quantiles:
            result = sph.fit_quantiles(arguments.formula, table, arguments.quantiles, **options)
            report = quantile_process.report(analyses_of(result), None, "command")
        else:
            result = sph.fit(arguments.formula, table, **options)
            report = printing.report(analysis_of(result), arguments.level, language="command")
        _note_repeated_dates(table, result.coef.index)
        summary = result.summary(arguments.level)
    footnotes, advice = ([*map(in_command_words, t)] for t in (report.footnotes, report.warnings))
    print(replace(report, footnotes=footnotes, warnings=advice).text())
    for message in dict.fromkeys(
        finding_of(warning.message).message("command") for warning in caught
    ):
        if message not in report.warnings or not sys.stdout.isatty():
            print(f"sph-stan: warning: {in_command_words(message)}", file=sys.stderr)
    _write_outputs(arguments, result, summary)


def _demo(arguments: argparse.Namespace) -> None:
    data, formula = sph.datasets.load("stackloss"), "stack_loss ~ air_flow + water_temp + acid_conc"
    try:
        result = sph.fit(formula, data, engine="stan", seed=1)
    except sph.EngineError as error:
        print(f"sph-stan: {error}\nUsing the Gibbs sampler instead.", file=sys.stderr)
        result = sph.fit(formula, data, engine="gibbs", seed=1)
    flagged = result.outliers(rule="paper").query("flagged").index.tolist()
    print(f"{data.attrs['credit']}\n\n{result}\n")
    print(f"The paper's box plot rule is more eager. Rows flagged as outliers: {flagged}")


def _install(arguments: argparse.Namespace) -> None:
    from sph_stan.engines.stan.cmdstan import install

    print(install(arguments.version, arguments.dir, arguments.cores))


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    # A name that the terminal cannot show must not end the run.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments.run(arguments)
    except (sph.InputError, sph.EngineError, OSError) as error:
        print(f"sph-stan: error: {in_command_words(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, sph.InputError) else 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
