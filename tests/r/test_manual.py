"""The examples that need R print what the README and the manual show."""

import sys

import pytest

CHECK = [sys.executable, "-m", "studies.examples", "--check"]
pytestmark = pytest.mark.slow


def test_the_examples_in_r(run, r_library):
    assert run(*CHECK, "--language", "r", R_LIBS=r_library) == ""


def test_the_example_of_rpy2(run, with_rpy2, pytestconfig):
    page = pytestconfig.rootpath / "docs" / "reference" / "r.md"
    assert run(*CHECK, "--language", "python", page) == ""
