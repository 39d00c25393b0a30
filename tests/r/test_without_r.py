"""The parts of the bridge that need no R."""

import numpy as np
import pytest

from sph_stan.r import _wire

_TRY_TO_REGISTER = """
import sys
import sph_stan.r._service
assert "rpy2" not in sys.modules

def attempt():
    try:
        sph_stan.r.register()
    except ImportError as error:
        print(error)

sys.modules["rpy2"] = None
attempt()
del sys.modules["rpy2"]
sys.path.insert(0, sys.argv[1])
attempt()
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


def test_rpy2_that_is_missing_or_too_new_for_r_is_explained(run_python, tmp_path):
    # The error that rpy2 3.6.9 raises on R 4.2, where its type is cffi's own.
    cause = "symbol 'R_getVar' not found in library 'libR.so': undefined symbol: R_getVar"
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").touch()
    (tmp_path / "rpy2" / "rinterface.py").write_text(f"raise Exception({cause!r})")
    missing, too_new = run_python(_TRY_TO_REGISTER, tmp_path).stdout.splitlines()
    assert missing.endswith("pip install rpy2")
    assert "Upgrade R" in too_new
    assert too_new.endswith("pip install rpy2==3.5.17")
