"""python -m studies.rdatasets FOLDER reads the published models' data from a copy of Rdatasets.

FOLDER is a clone of Vincent Arel-Bundock's Rdatasets, which has `csv/PACKAGE/NAME.csv`.
The data keep their authors' credit and terms, and are written only to the studies' output.
"""

import argparse
import re
import shutil
import sys
from pathlib import Path

import pandas as pd

from studies.fits import DATA

LISTS = Path(__file__).with_name("models")
_MOST_ROWS = 3000  # of a model without groups


def rows_for(formula: str, table: pd.DataFrame) -> pd.DataFrame:
    """Return the complete rows of the columns that a formula uses, or a fixed sample of those."""
    table = table.drop(columns="rownames", errors="ignore")
    if not formula.endswith("~ ."):
        names = set(re.findall(r"[\w.]+(?![\w.(])", formula))
        table = table[[name for name in table if name in names]]
    table = table.dropna()
    if len(table) <= _MOST_ROWS or "|" in formula:
        return table
    return table.sample(_MOST_ROWS, random_state=0).sort_index()


def write_data(source: Path, target: Path = DATA) -> None:
    for listing in sorted(LISTS.glob("*.tsv")):
        (folder := target / listing.stem / "data").mkdir(parents=True, exist_ok=True)
        for line in listing.read_text(encoding="utf-8").splitlines():
            name, formula = line.split("\t")[:2]
            table = pd.read_csv(source / "csv" / f"{name.replace('-', '/', 1)}.csv")
            rows_for(formula, table).to_csv(folder / f"{name}.csv", index=False)
        shutil.copy(listing, folder.parent / "models.tsv")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m studies.rdatasets", description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        write_data(parser.parse_args().folder)
    except FileNotFoundError as error:
        sys.exit(f"error: {error.filename} is missing. Give the top folder of Rdatasets.")
