import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import sph_stan as sph
from studies.fits import real_data
from tests.sampling import needs_cmdstan

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_SLOW = re.compile(
    r"^tests/(studies|r)/|test_(calibration|kernel_cache|new_likelihood)\.py"
    r"|::test_(the_engines_agree|gibbs_ranks_are_uniform|gibbs_is_calibrated)"
    r"|::test_selection_among_predictors_of_the_levels"
)


def pytest_itemcollected(item):
    if _SLOW.search(item.nodeid):
        item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Give every skip for want of CmdStan one place, so that the summary has one line for all."""
    report = yield
    if report.skipped and needs_cmdstan.mark in item.iter_markers():
        report.longrepr = ".ci/cmdstan", 1, "These need CmdStan, and that script runs each feature."
    return report


@pytest.fixture(scope="session")
def shared_file():
    """Real data that the project does not ship. SPH_STAN_DATA names their folder."""

    def find(name, place=real_data):
        try:
            return place(name)
        except sph.InputError as error:
            pytest.skip(str(error))

    return find


@pytest.fixture(scope="session")
def run_python():
    """Run code in a new process, and return that process once it has succeeded."""

    def run(code, *arguments, cwd=None, **environment):
        process = subprocess.run(
            [sys.executable, "-c", code, *map(str, arguments)],
            capture_output=True,
            text=True,
            cwd=cwd,
            env=os.environ | environment,
        )
        assert process.returncode == 0, process.stderr
        return process

    return run


@pytest.fixture(scope="session")
def table():
    """y = 1 + 2 a - b + t3 errors, with a useless column and a factor. Do not modify it."""
    rng, n = np.random.default_rng(0), 120
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    frame["g"] = rng.choice(["u", "v", "w"], n)
    frame["y"] = 1 + 2 * frame["a"] - frame["b"] + rng.standard_t(3, n)
    return frame


@pytest.fixture(scope="session")
def fit(table):
    return sph.fit("y ~ a + b + c", table, seed=1)


@pytest.fixture(scope="session")
def wide_fit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 4000))
    y = 3 * x[:, 7] - 2 * x[:, 3000] + rng.standard_t(4, 80)
    return sph.fit_arrays(x, y, prior="spike_slab", chains=2, warmup=100, draws=1000, seed=1)


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 36
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(1, 5, n),
            "z": rng.normal(size=n),
            "g": list("abc") * 12,
            "h": list("uuuvvv") * 6,
            "k": rng.permutation([1, 2, 10] * 12),
        }
    )


@pytest.fixture(scope="session")
def case():
    """A small simulated table on which a plain robust fit goes wrong, by its name."""
    return lambda name: pd.read_csv(Path(__file__).parent / "cases" / f"{name}.csv")
