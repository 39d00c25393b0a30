"""The commands and their flags."""

import argparse
from pathlib import Path

import sph_stan as sph
from sph_stan.model.options import ENGINES, ESTIMANDS, LOSSES, METHODS
from sph_stan.model.priors import NAMED
from sph_stan.tables.dates import ORDERS
from sph_stan.tables.factor_labels import composed

_PLOTS = "coef inclusion groups smooths forest outliers qq predictive line residuals trace loss"
_PLOTS += " calibration rootogram"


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


def _add_reading(command: argparse.ArgumentParser) -> None:
    reading = command.add_argument_group("reading", "Needed only when the file is ambiguous.")
    for name in ("encoding", "delimiter", "decimal"):
        reading.add_argument(f"--{name}")
    reading.add_argument("--sheet", help="of a workbook: its name, or its place from 1")
    reading.add_argument("--dates", choices=ORDERS, help="the order of day, month and year")


def _add_prediction(command: argparse.ArgumentParser) -> None:
    command.add_argument("fit", type=Path, help="a file that fit --save wrote")
    command.add_argument("file", help="the new rows")
    kinds = ["mean", "response", "inlier", "observed", "link"]
    command.add_argument("--kind", choices=kinds, default="mean", help="what the interval bounds")
    command.add_argument("--level", type=float, default=0.95)
    about = "the whole offset, such as the log of an exposure, in place of the formula's"
    command.add_argument("--offset", type=composed, metavar="COLUMN", help=about)
    command.add_argument("--weights", type=composed, metavar="COLUMN")
    about = "copy these columns of the file beside the predictions"
    command.add_argument(
        "--keep", nargs="+", default=[], type=composed, metavar="COLUMN", help=about
    )
    about = "under --ar, whether these rows directly follow the sample"
    command.add_argument("--forecast", action=argparse.BooleanOptionalAction, help=about)
    command.add_argument("--no-groups", action="store_true", help="give the population's line")
    command.add_argument("--original-scale", action="store_true", help="undo a log or a root")
    command.add_argument("--csv", type=Path, help="write the predictions, and do not print them")
    _add_reading(command)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sph-stan", description=sph.__doc__.partition("\n")[0])
    parser.add_argument("--version", action="version", version=sph.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    # No abbreviations: one that works today would break when a flag is added.
    fit = commands.add_parser(
        "fit", help="fit a CSV, TSV, Excel, Parquet or Stata file", allow_abbrev=False
    )
    fit.add_argument("file")
    # Names are composed here, as those of the file's columns are.
    fit.add_argument("formula", type=composed, help='such as "y ~ ."')
    model = fit.add_argument_group("model and sampler", "These are the options of sph_stan.fit.")
    model.add_argument("--family", help="binomial, poisson or negative_binomial")
    model.add_argument("--estimand", choices=ESTIMANDS)
    model.add_argument("--loss", choices=LOSSES)
    model.add_argument("--prior", choices=list(NAMED))
    model.add_argument("--scale", type=_number_or_text, help='auto, sample, a number or "~ x"')
    model.add_argument("--contamination", type=_number_or_text, help="auto, learn, 0 or a share")
    model.add_argument("--resolution", type=_number_or_text, help="auto, 0 or the rounding step")
    model.add_argument("--alpha", type=float, help="fix alpha, which is otherwise learned")
    model.add_argument("--quantile", type=float, help="fit this quantile, such as 0.9")
    model.add_argument("--quantiles", type=float, nargs="+", metavar="LEVEL", help="fit several")
    model.add_argument(
        "--limits", type=_limit, nargs=2, metavar=("LOWER", "UPPER"), help="of censoring, or none"
    )
    censoring = model.add_mutually_exclusive_group()
    censoring.add_argument(
        "--censored", type=composed, metavar="COLUMN", help="of left, right and none"
    )
    censoring.add_argument(
        "--bounds",
        dest="censored",
        type=composed,
        nargs=2,
        metavar=("LOWER", "UPPER"),
        help="the columns of an interval-censored response",
    )
    model.add_argument("--ar", type=int, help="order of autoregressive errors")
    model.add_argument("--series", type=composed, metavar="COLUMN", help="the units of a panel")
    model.add_argument("--time", type=composed, metavar="COLUMN", help="what orders each series")
    model.add_argument("--se", type=composed, metavar="COLUMN", help="known standard errors")
    model.add_argument(
        "--absorb", action="append", type=composed, metavar="COLUMN", help="for each fixed effect"
    )
    model.add_argument("--weights", type=composed, metavar="COLUMN", help="of precision")
    model.add_argument("--sampling-weights", type=composed, metavar="COLUMN", help="of a survey")
    model.add_argument("--strata", type=composed, metavar="COLUMN", help="of a survey")
    model.add_argument("--offset", type=composed, metavar="COLUMN")
    model.add_argument("--missing", choices=["drop", "raise"])
    model.add_argument("--engine", choices=ENGINES)
    model.add_argument("--target-accept", type=float)
    for name in ("chains", "warmup", "draws", "seed", "cores"):
        model.add_argument(f"--{name}", type=int)
    _add_reading(fit)
    output = fit.add_argument_group("output")
    output.add_argument("--level", type=float, default=0.95, help="of the intervals")
    output.add_argument("--exponentiate", action="store_true", help="show odds or rate ratios")
    output.add_argument("--method", choices=METHODS, help="of every interval and test")
    output.add_argument(
        "--cluster", action="append", type=composed, metavar="COLUMN", help="once or twice"
    )
    output.add_argument("--outliers", type=Path, metavar="FILE", help="write a row for each row")
    output.add_argument(
        "--decisions", type=Path, metavar="FILE", help="write the choices made from the data"
    )
    output.add_argument("--credible-sets", type=Path, metavar="FILE", help="write their terms")
    output.add_argument("--group-effects", type=Path, metavar="FILE", help="write each level's")
    for name, what in (
        ("means", "average predictions"),
        ("effects", "average slopes and contrasts"),
    ):
        output.add_argument(
            f"--{name}", nargs="*", type=composed, metavar="COLUMN", help=f"print {what}"
        )
    output.add_argument(
        "--by", type=composed, metavar="COLUMN", help="for --effects, or a line plot"
    )
    output.add_argument("--forecast", type=int, metavar="STEPS", help="print the next periods")
    output.add_argument("--new", type=Path, metavar="FILE", help="their predictors, if any")
    output.add_argument("--forecast-csv", type=Path, metavar="FILE", help="write that forecast")
    output.add_argument(
        "--original-scale", action="store_true", help="for --means, --effects and --forecast"
    )
    output.add_argument(
        "--hypothesis", action="append", metavar="TEXT", help='such as "exp(a) - 1"'
    )
    output.add_argument("--joint", action="store_true", help="test all the hypotheses together")
    output.add_argument("--csv", type=Path, metavar="FILE", help="write the summary")
    output.add_argument("--save", type=Path, metavar="FILE", help="write the fit, as netCDF")
    output.add_argument("--plot", type=Path, metavar="FILE", help="write a picture: png, pdf, svg")
    output.add_argument("--plot-kind", choices=[*_PLOTS.split(), "forecast"])
    output.add_argument("--plot-terms", nargs="+", type=composed, metavar="TERM")

    about = "apply a saved fit to the rows of a file"
    _add_prediction(commands.add_parser("predict", help=about, allow_abbrev=False))

    table = commands.add_parser("table", help="print saved fits side by side", allow_abbrev=False)
    table.add_argument("files", nargs="+", type=Path)
    table.add_argument("--format", choices=["text", "latex", "html", "markdown"], default="text")
    table.add_argument("--level", type=float, help="show intervals in place of sds")
    table.add_argument("--exponentiate", action="store_true", help="show odds or rate ratios")

    commands.add_parser("compile", help="compile all of the Gibbs sampler now, as for an image")

    commands.add_parser("demo", help="fit the stack loss data")

    install = commands.add_parser("install-cmdstan", help="download and build CmdStan")
    install.add_argument("--version", help="the latest by default")
    install.add_argument("--dir", help="~/.cmdstan by default")
    install.add_argument("--cores", type=int, default=1)
    return parser
