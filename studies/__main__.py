"""python -m studies NAME: run or resume a study, then print its tables and draw its picture."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from sph_stan import InputError
from studies import NAMES, reporting, runner


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*NAMES, "all"])
    modes = "quick only tries the code, standard gives the docs' figures, full is the paper's grid"
    parser.add_argument("--mode", choices=runner.MODES, default="standard", help=modes)
    parser.add_argument("--replicates", type=int, help="at most this many of any setting")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output")
    arguments = parser.parse_args(argv)
    folder = arguments.output / arguments.mode
    for name in NAMES if "all" in arguments.names else arguments.names:
        study = import_module(f"studies.{name}").STUDY
        results = runner.run(
            study,
            arguments.mode,
            folder / f"{name}.jsonl",
            replicates=arguments.replicates,
            cores=arguments.cores,
        )
        tables = study.report(results, folder).items()
        text = "".join(f"## {title}\n\n{reporting.markdown(table)}\n\n" for title, table in tables)
        (folder / f"{name}.md").write_text(text, encoding="utf-8")
        print(f"# {name}\n\n{text}", end="", flush=True)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
