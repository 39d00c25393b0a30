"""rpy2 and reticulate each run in a process of their own, and never in this one."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sph_stan as sph
from studies.examples import pages

ROOT = Path(__file__).parents[2]
R_PACKAGES = (
    *("jsonlite", "posterior", "loo", "broom"),
    *("bayesplot", "car", "coda", "emmeans", "lmtest", "rstantools", "sandwich"),
)


@pytest.fixture(scope="session")
def run():
    """Run a command against this checkout, and return its output once it has succeeded."""

    def run_command(*command, cwd=None, **environment):
        environment = {"PYTHONPATH": ROOT, "RETICULATE_PYTHON": sys.executable} | environment
        process = subprocess.run(
            list(map(str, command)),
            capture_output=True,
            text=True,
            cwd=cwd,
            env=os.environ | {name: str(value) for name, value in environment.items()},
        )
        assert process.returncode == 0, process.stdout + process.stderr
        return process.stdout

    return run_command


def require_r(run, route, packages):
    if shutil.which("Rscript") is None:
        pytest.skip(f"R is not installed, so the {route} route is not tested")
    code = "cat(Filter(function(name) !nzchar(system.file(package = name)), commandArgs(TRUE)))"
    if absent := run("Rscript", "-e", code, *packages):
        pytest.skip(f"R lacks {absent}, so the {route} route is not tested")


@pytest.fixture(scope="session")
def r_library(run, tmp_path_factory):
    """A value for R_LIBS under which this checkout's sphstan is installed."""
    require_r(run, "reticulate", [*R_PACKAGES, "reticulate"])
    library = tmp_path_factory.mktemp("library")
    quick = ["--no-docs", "--no-byte-compile", "--no-test-load"]
    run("R", "CMD", "INSTALL", *quick, f"--library={library}", ROOT / "r_bridge")
    return os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))


@pytest.fixture(scope="session")
def with_rpy2(run):
    if importlib.util.find_spec("rpy2") is None:
        pytest.skip("rpy2 is not installed, so the rpy2 route is not tested")
    require_r(run, "rpy2", R_PACKAGES)


@pytest.fixture(scope="session")
def examples():
    """The code in docs/reference/r.md in one language."""
    page = ROOT / "docs" / "reference" / "r.md"
    return lambda language: "".join(example.code for example in pages.examples(page, language))


@pytest.fixture(scope="session")
def same_draws(table, tmp_path_factory):
    """R code that writes the draws of several fits, and a check that they are Python's."""
    data = table.assign(w=1 + table["c"] ** 2)
    # Multiples of 1/256 survive a CSV file exactly.
    data[["a", "b", "c", "y", "w"]] = (256 * data[["a", "b", "c", "y", "w"]]).round() / 256
    data.loc[[7, 8, 60], "b"] = np.nan
    path = tmp_path_factory.mktemp("data") / "table.csv"
    data.to_csv(path, index=False)
    prior = sph.SpikeSlab(slab_sd={"a": 7 / 3}, always=["g"])
    cases = {
        "weights = w, offset = c, ar = 1": {"weights": "w", "offset": "c", "ar": 1},
        "prior = sph_spike_slab(c(a = 7 / 3), always = 'g')": {"prior": prior},
        "engine = 'stanli', chains = 2": {"engine": "stanli", "chains": 2},
    }
    code = f"table <- read.csv({path.as_posix()!r})\n"
    expected = []
    for number, (in_r, in_python) in enumerate(cases.items()):
        code += f"drawn <- posterior::as_draws(sph_lm(y ~ a + b + g, table, seed = 7, {in_r}))\n"
        code += f"writeBin(as.vector(drawn[, , 1:6]), 'draws-{number}')\n"
        fit = sph.fit("y ~ a + b + g", data, seed=7, **in_python)
        expected.append(np.dstack([fit.draws("coef"), fit.draws("alpha")]).transpose(2, 0, 1))

    def check(folder):
        for number, draws in enumerate(expected):
            np.testing.assert_array_equal(np.fromfile(folder / f"draws-{number}"), draws.ravel())

    return code, check
