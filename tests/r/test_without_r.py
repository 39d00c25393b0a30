"""The parts of the bridge that need no R."""

import numpy as np
import pytest

from sph_stan.r import _wire

_TRY_TO_REGISTER = """
import sys
sys.path.insert(0, sys.argv[1])
import sph_stan.r._service
assert "rpy2" not in sys.modules
{before}
try:
    sph_stan.r.register()
except ImportError as error:
    print(error)
"""


def test_numbers_cross_the_wire_unrounded():
    matrix = np.array([[1 / 3, np.nan, -np.inf], [5e-324, 1e308, 0.1 + 0.2]])
    plain = {"third": 1 / 3, "whole": 2**53, "text": ["é", ""], "raw": b"\0\xff", "none": None}
    found = _wire.decode(_wire.encode({"plain": plain, "matrix": matrix, "empty": matrix[:, :0]}))
    assert found["plain"] == plain
    np.testing.assert_array_equal(found["matrix"], matrix)
    assert found["empty"].shape == (2, 0)


def test_a_whole_number_that_r_would_round_is_refused():
    with pytest.raises(ValueError, match="cannot hold"):
        _wire.encode(2**53 + 1)


def test_missing_rpy2_comes_with_its_command(run_python, tmp_path):
    code = _TRY_TO_REGISTER.format(before="sys.modules['rpy2'] = None")
    assert "pip install rpy2" in run_python(code, tmp_path).stdout


def test_rpy2_that_is_too_new_for_r_is_explained(run_python, tmp_path):
    # The error that rpy2 3.6.9 raises on R 4.2, where its type is cffi's own.
    cause = "symbol 'R_getVar' not found in library 'libR.so': undefined symbol: R_getVar"
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").touch()
    (tmp_path / "rpy2" / "rinterface.py").write_text(f"raise Exception({cause!r})")
    message = run_python(_TRY_TO_REGISTER.format(before=""), tmp_path).stdout
    assert "Upgrade R" in message
    assert "pip install rpy2==3.5.17" in message
