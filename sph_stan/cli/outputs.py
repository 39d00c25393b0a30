"""What `sph-stan fit` prints and writes besides the fit."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sph_stan as sph
from sph_stan.support.writing import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd


def check_paths(inputs: list[Any], outputs: list[Path | None]) -> None:
    """Refuse an output that cannot be written, or that would overwrite another of these files."""
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise sph.InputError(f"{path} is already the input or another output. Use a new name.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise sph.InputError(f"Cannot write {path}: it must name a file in an existing folder.")
        try:
            check_writable(path)
        except OSError as error:
            raise sph.InputError(f"Cannot write {path}: {error.strerror}.") from None
        taken.add(path.resolve())


def check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse output paths that cannot be used, and flags that do not go together.

    This runs before sampling, so that a slip costs no time and overwrites no data.
    """
    tables = [arguments.csv, arguments.outliers, arguments.decisions, arguments.group_effects]
    tables += [arguments.credible_sets, arguments.forecast_csv]
    check_paths([arguments.file, arguments.new], [*tables, arguments.save, arguments.plot])
    of_one_fit = ("outliers", "decisions", "group_effects", "means", "effects", "hypothesis")
    asked = [
        name
        for name in (*of_one_fit, "credible_sets", "forecast")
        if getattr(arguments, name) is not None
    ]
    of_one = ["plot_kind"] * (arguments.plot_kind not in (None, "coef", "smooths"))
    of_one += ["exponentiate"] * arguments.exponentiate
    if arguments.quantiles and (asked := asked + of_one):
        raise sph.InputError(f"--{asked[0].replace('_', '-')} describes one fit. Use --quantile.")
    if arguments.by and "effects" not in asked and arguments.plot_kind != "line":
        raise sph.InputError("--by is for --effects, or for --plot-kind line.")
    if arguments.original_scale and not {"means", "effects", "forecast"} & set(asked):
        raise sph.InputError("--original-scale is for --means, --effects or --forecast.")
    of_forecast = arguments.new or arguments.forecast_csv or arguments.plot_kind == "forecast"
    if (of_forecast or "forecast" in asked) and (arguments.forecast or 0) < 1:
        raise sph.InputError("A forecast needs --forecast STEPS, with a number from 1.")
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


def _forecast(
    arguments: argparse.Namespace, fit: Any, new: "pd.DataFrame | None"
) -> "pd.DataFrame":
    table = fit.forecast(arguments.forecast, new, arguments.level, arguments.original_scale)
    return table if table.index.names[-1] else table.rename_axis("row")


def write_outputs(
    arguments: argparse.Namespace, fit: Any, summary: "pd.DataFrame", new: "pd.DataFrame | None"
) -> None:
    """Write every file that was asked for, even if one of them fails.

    `new` has the predictors of a forecast.
    """
    from sph_stan.tables.csv_output import write_csv

    def write_plot(path: Path) -> None:
        with replacing(path) as draft:
            options = {"terms": arguments.plot_terms, "kind": arguments.plot_kind}
            if arguments.plot_kind == "forecast":
                options |= {"steps": arguments.forecast, "new": new}
                options |= {"original_scale": arguments.original_scale}
            figure = fit.plot(
                **options | ({"by": arguments.by} if arguments.plot_kind == "line" else {})
            )
            figure.savefig(draft, dpi=150)

    writers: dict[str, Callable[[Path], None]] = {
        "csv": lambda path: write_csv(
            summary.rename_axis([*summary.index.names[:-1], "term"]), path
        ),
        "outliers": lambda path: write_csv(by_row(fit.outliers()), path),
        "decisions": lambda path: write_csv(_decisions(fit), path),
        "credible_sets": lambda path: write_csv(
            fit.credible_sets(arguments.level).set_index("set"), path
        ),
        "forecast_csv": lambda path: write_csv(_forecast(arguments, fit, new), path),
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


def by_row(table: "pd.DataFrame") -> "pd.DataFrame":
    return table.set_axis(table.index.to_flat_index()).rename_axis("row")


def print_answers(arguments: argparse.Namespace, fit: Any, new: "pd.DataFrame | None") -> None:
    """Print the means, effects, hypotheses and forecast that were asked for."""
    options, tables = {"level": arguments.level, "original_scale": arguments.original_scale}, []
    if arguments.means is not None:
        tables.append(means := fit.means(arguments.means, **options))
        tables += [means.contrasts()] if len(arguments.means) == 1 else []
    if arguments.effects is not None:
        tables.append(fit.effects(arguments.effects, arguments.by, **options))
    if arguments.hypothesis:
        tables.append(fit.hypothesis(arguments.hypothesis, arguments.level, joint=arguments.joint))
    for table in tables:
        print(f"\n{table.to_string(float_format='{:.4g}'.format)}")
    if arguments.forecast:  # with more digits, as a series may move little beside its level
        print(f"\n{_forecast(arguments, fit, new).to_string(float_format='{:.7g}'.format)}")
