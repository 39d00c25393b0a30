"""Run a study's replicates in parallel, recording each as it ends so that a run can resume."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.workflows.batch import run_batch

MODES = ("quick", "standard", "full")
Cell = dict[str, Any]  # one setting of a study; every row of its results repeats it
Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    # For a mode: the cells, each with its number of replicates.
    plan: Callable[[str], list[tuple[Cell, int]]]
    # For a cell, a generator and the mode: one row for each method.
    replicate: Callable[[Cell, np.random.Generator, str], list[Row]]
    # For the results and a folder to draw in: tables by title.
    report: Callable[[pd.DataFrame, Path], dict[str, pd.DataFrame]]


def _key(cell: Cell, number: int) -> str:
    return json.dumps(cell | {"replicate": number}, sort_keys=True)


def _work(study: Study, key: str, mode: str) -> str:
    """Seeded by its key alone, a replicate does not depend on which others run, or where."""
    rng = np.random.default_rng(int(hashlib.sha256(key.encode()).hexdigest()[:16], 16))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rows record convergence instead
        rows = study.replicate(json.loads(key), rng, mode)
    return json.dumps({"key": key, "rows": rows}, default=lambda value: value.tolist())


def _recorded(path: Path) -> Iterator[tuple[str, list[Row]]]:
    """The finished replicates. A last line that an interruption cut short is removed."""
    text = path.read_bytes() if path.exists() else b""
    whole = text[: text.rfind(b"\n") + 1]
    if whole != text:
        with path.open("rb+") as file:
            file.truncate(len(whole))
    for line in whole.splitlines():
        record = json.loads(line)
        yield record["key"], record["rows"]


def run(
    study: Study, mode: str, path: Path, *, replicates: int | None = None, cores: int | None = None
) -> pd.DataFrame:
    """Finish what `path` lacks, and return all results. `replicates` caps those of any cell."""
    plan = [(cell, min(count, replicates or count)) for cell, count in study.plan(mode)]
    # Cells advance together, so that an interrupted run has a share of each.
    order = [(i / count, _key(cell, i)) for cell, count in plan for i in range(count)]
    keys = [key for _, key in sorted(order, key=lambda pair: pair[0])]
    path.parent.mkdir(parents=True, exist_ok=True)
    done = dict(_recorded(path))
    tasks = [(study, key, mode) for key in keys if key not in done]
    with path.open("a", encoding="utf-8") as file:
        for line in run_batch(_work, tasks, len(tasks), cores=cores, progress=None, label="Fits"):
            print(line, file=file, flush=True)
    done = dict(_recorded(path))
    return pd.DataFrame([json.loads(key) | row for key in keys for row in done[key]])
