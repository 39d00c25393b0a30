"""A cache that is damaged, full or unwritable costs a compilation, and never a fit."""

import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

import sph_stan as sph
from sph_stan.engines.gibbs.compiling.cache import CachedKernel, writable_folder

SET_RESIDUAL = """
from sph_stan.engines.gibbs.numerics.linear_algebra import np, set_residual_now
residual = np.zeros(1)
set_residual_now(np.full((1, 1), 2.0), np.full(1, 7.0), np.ones(1), residual)
print(residual[0])
"""


def count_call(calls):
    calls[0] += 1
    if calls[0] > 9:
        raise EOFError("the kernel's own")
    return calls[0]


def compilations(folder):
    """In one call of a kernel that knows only what is on disk, as in a new process."""
    with numba.core.event.install_recorder("numba:compile") as recorder:
        assert CachedKernel(count_call, folder)(np.zeros(1)) == 1
    events = (event for _, event in recorder.buffer if event.is_start)
    return sum(event.data["dispatcher"].py_func is count_call for event in events)


DAMAGE = {
    "empty": lambda whole: b"",
    "cut": lambda whole: whole[: len(whole) // 2],
    "zeros": lambda whole: bytes(len(whole)),
    "foreign": lambda whole: b"cut short by someone\nelse\n",
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_once(suffix, damage, tmp_path):
    assert compilations(tmp_path) == 1
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [compilations(tmp_path), compilations(tmp_path)] == [1, 0]


def test_a_file_that_can_be_neither_read_nor_removed_is_passed_by(tmp_path):
    compilations(tmp_path)
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert compilations(tmp_path) == 1


def test_a_kernel_that_fails_is_not_run_again(tmp_path):
    calls = np.full(1, 9.0)
    with pytest.raises(EOFError, match="the kernel's own"):
        CachedKernel(count_call, tmp_path)(calls)
    assert calls[0] == 10


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size")
def test_a_fit_goes_on_when_the_cache_cannot_grow(run_python, tmp_path):
    code = """
import resource, sph_stan as sph
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
data = sph.datasets.load("stackloss")
print(sph.fit("stack_loss ~ air_flow", data, loss="l2", seed=1).coef.tolist())
"""
    printed = run_python(code, SPH_STAN_CACHE=str(tmp_path), PYTHONDONTWRITEBYTECODE="1").stdout
    same = sph.fit("stack_loss ~ air_flow", sph.datasets.load("stackloss"), loss="l2", seed=1)
    assert printed == f"{same.coef.tolist()}\n"
    assert {file.suffix for file in tmp_path.rglob("*") if file.is_file()} <= {".lock"}


@pytest.fixture
def unwritable(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder in it
    return tmp_path / "file" / "cache"


def test_with_no_cache_folder_a_changed_callee_is_compiled(run_python, tmp_path, unwritable):
    package = tmp_path / "sph_stan"
    shutil.copytree(Path(sph.__file__).parent, package)
    folder = package / "engines" / "gibbs"
    (folder / "caller.py").write_text(
        "from .compiling.jit import entry_kernel\nfrom .callee import value\n"
        "@entry_kernel\ndef call(): return value()"
    )
    for value in ("1", "22"):
        callee = f"from .compiling.jit import kernel\n@kernel\ndef value(): return {value}"
        (folder / "callee.py").write_text(callee)
        code = "from sph_stan.engines.gibbs.caller import call; print(call())"
        places = {"SPH_STAN_CACHE": str(unwritable), "NUMBA_CACHE_DIR": ""}
        assert run_python(code, cwd=tmp_path, **places).stdout.strip() == value
    assert not list(tmp_path.rglob("*.nb[ci]"))


def test_numba_is_not_left_to_choose_another_folder(unwritable):
    assert [compilations(unwritable), compilations(unwritable)] == [1, 1]


def test_numbas_own_setting_moves_the_cache(run_python, tmp_path):
    process = run_python(SET_RESIDUAL, SPH_STAN_CACHE="", NUMBA_CACHE_DIR=str(tmp_path / "my own"))
    assert process.stdout == "5.0\n"
    assert list((tmp_path / "my own").rglob("*set_residual*.nbc"))


def test_our_setting_comes_first_if_it_can_be_written(tmp_path, unwritable, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba's"))
    for ours, chosen in [(tmp_path / "ours", "ours"), (unwritable, "numba's")]:
        monkeypatch.setenv("SPH_STAN_CACHE", str(ours))
        assert writable_folder([]).is_relative_to(tmp_path / chosen)


def test_a_read_only_cache_is_used(tmp_path, monkeypatch):
    monkeypatch.setenv("SPH_STAN_CACHE", str(tmp_path))
    folder = writable_folder([])
    assert compilations(folder) == 1
    real = tempfile.TemporaryFile

    def refuse(*arguments, dir=None, **options):  # Permissions do not bind root.
        if dir == folder:
            raise PermissionError(folder)
        return real(*arguments, dir=dir, **options)

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert (copy := writable_folder([])) != folder
    assert compilations(copy) == 0


RACE = """
import sys, time, numpy as np
from pathlib import Path
from numba.core.caching import IndexDataCacheFile as Files
from sph_stan.engines.gibbs.compiling.cache import CachedKernel
from tests.engines.test_kernel_cache import count_call

# Each process reads the index before either writes it, and the first to write it saves last.
folder, kind, first, second = Path(sys.argv[1]), sys.argv[2], *map(float, sys.argv[3:])
save_index, save_data = Files._save_index, Files._save_data
Files._save_index = lambda *given: (time.sleep(first), save_index(*given))
Files._save_data = lambda *given: (time.sleep(second), save_data(*given))
print(CachedKernel(count_call, folder)(np.full(1, 3, kind)))
"""


def test_two_first_fits_at_once_leave_a_sound_cache(run_python, tmp_path):
    def call(*arguments):
        return run_python(RACE, tmp_path, *arguments, cwd=Path(__file__).parents[2]).stdout.strip()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(call, ["f8", "i8"], [2, 4], [4, 0])) == ["4.0", "4"]
    assert [call("f8", 0, 0), call("i8", 0, 0)] == ["4.0", "4"]


def test_a_new_users_eleven_fits_wait_five_times(run_python, tmp_path):
    code = "from studies.benchmark.everyday import new_user; print(new_user()['waits'])"
    root = Path(__file__).parents[2]
    assert run_python(code, cwd=root, SPH_STAN_CACHE=str(tmp_path)).stdout == "5\n"
