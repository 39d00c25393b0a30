import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.r.conftest import ROOT, r_library, run

__all__ = ["r_library", "run"]


@pytest.fixture(scope="session")
def r_session(r_library):
    """One R process answers for every row, since starting one takes longer than a fit."""
    paths = {"R_LIBS": r_library, "PYTHONPATH": str(ROOT), "RETICULATE_PYTHON": sys.executable}
    command = ["Rscript", Path(__file__).with_name("in_r.R")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | paths, text=True, **pipes) as process:
        yield process
