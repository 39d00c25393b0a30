"""Run each measurement in a process of its own, and record it so that a benchmark can resume."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

RECORD = Path(__file__).parents[1] / "output" / "benchmark.jsonl"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


@contextmanager
def on_one_core() -> Iterator[None]:
    """Child processes inherit the limit. Where the system has none, thread counts do the job."""
    if not hasattr(os, "sched_getaffinity"):
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(before)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def measured(module: str, *arguments: object, **environment: str) -> Any:
    """What the module printed last, or None, with the reason shown, if it could not run."""
    key = [module, *map(str, arguments)]
    lines = RECORD.read_text().splitlines() if RECORD.exists() else []
    for found, result in map(json.loads, lines):
        if found == key:
            return result
    command = [sys.executable, "-m", f"studies.benchmark.{module}", *key[1:]]
    process = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if process.returncode:
        print(f"{arguments[0]} did not run:\n{process.stderr[-600:]}", file=sys.stderr)
        return None
    result = json.loads(process.stdout.splitlines()[-1])
    RECORD.parent.mkdir(exist_ok=True)
    with RECORD.open("a") as file:
        print(json.dumps([key, result]), file=file)
    return result
