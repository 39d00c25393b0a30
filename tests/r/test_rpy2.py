import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def session(with_rpy2, run, examples, same_draws, tmp_path_factory):
    """The folder of a process that has run inside_rpy2.py, and its report."""
    folder = tmp_path_factory.mktemp("rpy2")
    (folder / "manual.py").write_text(examples("python"))
    (folder / "draws.R").write_text(same_draws[0])
    checks = Path(__file__).with_name("inside_rpy2.py")
    return folder, run(sys.executable, "-m", "pytest", "-q", checks, cwd=folder)


def test_the_checks_inside_rpy2_all_ran(session):
    assert " passed" in session[1]
    assert "skipped" not in session[1]


def test_the_draws_are_those_of_python(session, same_draws):
    same_draws[1](session[0])
