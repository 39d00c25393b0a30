"""The `sph-stan` command: a thin layer over `fit`."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import sph_stan as sph
from sph_stan.cli.flags import make_parser
from sph_stan.cli.outputs import check_outputs, print_answers, write_outputs
from sph_stan.cli.predicting import predict
from sph_stan.errors import finding_of, warn
from sph_stan.model.keywords import FitOptions, check_method

if TYPE_CHECKING:
    import pandas as pd

_READING = ("encoding", "delimiter", "decimal", "sheet", "dates")
_INTERRUPTED = 130


def _note_repeated_dates(table: "pd.DataFrame", terms: Iterable[str]) -> None:
    """Warn if repeated dates are fitted as a trend, as an effect for each may have been meant."""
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

    check_outputs(arguments)
    tail_probabilities(arguments.level)
    cluster = arguments.cluster
    check_method(arguments.method, cluster)
    given: Any = {name: value for name, value in vars(arguments).items() if value is not None}
    reading = {name: given[name] for name in _READING if name in given}
    options: Any = {name: given[name] for name in FitOptions.__annotations__ if name in given}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = read_table_for(arguments.file, arguments.formula, options, cluster or (), **reading)
        factors = [name for name, column in table.items() if column.dtype.kind == "O"]
        new = arguments.new and read_table_for(
            arguments.new, arguments.formula, options, (), factors, **reading
        )
        for name in cluster or ():
            Table(table).position(name)
        result: Any
        as_ratios: Any = {"exponentiate": True} if arguments.exponentiate else {}
        if arguments.quantiles:
            result = sph.fit_quantiles(arguments.formula, table, arguments.quantiles, **options)
            report = quantile_process.report(analyses_of(result), None, "command")
        else:
            result = sph.fit(arguments.formula, table, **options)
            report = printing.report(
                analysis_of(result), arguments.level, language="command", **as_ratios
            )
        _note_repeated_dates(table, result.coef.index)
        summary = result.summary(arguments.level, **as_ratios)
    print(report.text())
    # The printed fit has its warnings, so they go to standard error only if that lies elsewhere.
    is_seen = sys.stdout.isatty() or os.path.sameopenfile(1, 2)
    _print_warnings(caught, report.warnings if is_seen else [])
    with warnings.catch_warnings(record=True) as later:
        warnings.simplefilter("always", UserWarning)
        try:
            print_answers(arguments, result, new)
        finally:
            write_outputs(arguments, result, summary, new)
    _print_warnings(later, [])


def _print_warnings(caught: Iterable[warnings.WarningMessage], shown: Sequence[str]) -> None:
    """Print each distinct warning to standard error, unless it is among those `shown`."""
    for message in dict.fromkeys(finding_of(each.message).message("command") for each in caught):
        if message not in shown:
            print(f"sph-stan: warning: {message}", file=sys.stderr)


def _predict(arguments: argparse.Namespace) -> None:
    reading = {name: value for name in _READING if (value := getattr(arguments, name)) is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        predict(arguments, reading)
    _print_warnings(caught, [])


def _table(arguments: argparse.Namespace) -> None:
    loaded = [sph.load(path) for path in arguments.files]
    names = [path.stem for path in arguments.files]
    fits: Any = dict(zip(names, loaded, strict=True)) if len(set(names)) == len(names) else loaded
    table = sph.table(
        loaded[0] if len(loaded) == 1 else fits,
        level=arguments.level,
        exponentiate=arguments.exponentiate,
    )
    print(getattr(table, f"to_{arguments.format.replace('text', 'string')}")().rstrip())


def _compile(arguments: argparse.Namespace) -> None:
    from sph_stan.workflows.compiling import compile_everything

    compile_everything()


def _demo(arguments: argparse.Namespace) -> None:
    """Fit the stack loss data with one typo, and print least squares beside it."""
    import pandas as pd

    data, formula = sph.datasets.load("stackloss"), "stack_loss ~ air_flow + water_temp + acid_conc"
    slipped = data.assign(air_flow=data["air_flow"].mask(data.index == 10, 580))
    print(f"{data.attrs['credit']}\nHere row 10 has lost a decimal point: its air flow is 580.\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sph.DataWarning)  # the printed fit has its own
        try:
            result = sph.fit(formula, slipped, engine="stan", seed=1)
        except sph.EngineError as error:
            print(f"sph-stan: {error}\nUsing the Gibbs sampler instead.", file=sys.stderr)
            result = sph.fit(formula, slipped, engine="gibbs", seed=1)
        squares = (sph.mode(formula, each, loss="l2").coef for each in (slipped, data))
        names = ["this fit", "least squares", "least squares, with no slip"]
        beside = pd.concat([result.coef, *squares], axis=1, keys=names)
    print(f"{result}\n\n{beside.round(2)}")


def _install(arguments: argparse.Namespace) -> None:
    from sph_stan.engines.stan.cmdstan import install

    print(install(arguments.version, arguments.dir, arguments.cores))


_COMMANDS = {
    "fit": _fit,
    "predict": _predict,
    "table": _table,
    "demo": _demo,
    "compile": _compile,
    "install-cmdstan": _install,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = make_parser().parse_args(argv)
    # A name that the terminal cannot show must not end the run.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _COMMANDS[arguments.command](arguments)
    except (sph.InputError, sph.EngineError, OSError) as error:
        print(f"sph-stan: error: {finding_of(error).message('command')}", file=sys.stderr)
        return 2 if isinstance(error, sph.InputError) else 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
