"""Ctrl-C ends a fit that would otherwise run for many minutes."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.sampling import ENGINES, needs_cmdstan

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGINT to send")
PATIENCE = 60

# With one core, three chains are still waiting when the first is interrupted.
LONG_FIT = """
import signal, sys
import numpy as np
import sph_stan as sph

signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
x, y = rng.normal(size=(3000, 40)), rng.normal(size=3000)
options = dict(engine=sys.argv[1], scale="sample", cores=1, seed=1)
if sys.argv[2] == "sampling":
    sph.fit_arrays(x[:100, :2], y[:100], draws=10, warmup=10, **options)
print("ready", flush=True)
sph.fit_arrays(x, y, warmup=200_000, draws=10, **options)
"""


def interrupt(engine, phase, whole_group, scratch, **environment):
    process = subprocess.Popen(
        [sys.executable, "-c", LONG_FIT, engine, phase],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {"TMPDIR": str(scratch)} | environment,
    )

    def members():
        found = []
        for other in psutil.process_iter(["status"]):
            try:
                if os.getsid(other.pid) == process.pid and other.info["status"] != "zombie":
                    found.append(other)
            except OSError:
                continue
        return found

    with process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(2)
            # Wait for a chain, or for make, the compiler's driver and the compiler.
            while engine == "cmdstan" and len(members()) < (2 if phase == "sampling" else 4):
                assert process.poll() is None
                time.sleep(0.1)
            (os.killpg if whole_group else os.kill)(process.pid, signal.SIGINT)
            errors = process.communicate(timeout=PATIENCE)[1]
            assert errors.splitlines()[-1] == "KeyboardInterrupt", errors
            assert members() == []
        finally:
            for member in members():
                member.kill()


@pytest.mark.parametrize("engine", ENGINES)
def test_interrupting_python_alone_stops_the_fit(engine, tmp_path):
    interrupt(engine, "sampling", False, tmp_path)
    assert list(tmp_path.iterdir()) == []


@needs_cmdstan
def test_a_terminal_interrupt_starts_no_waiting_chain(tmp_path):
    interrupt("cmdstan", "sampling", True, tmp_path)
    assert list(tmp_path.iterdir()) == []


@needs_cmdstan
def test_an_interrupt_stops_the_compiler(tmp_path):
    scratch, cache = tmp_path / "scratch", tmp_path / "cache"
    scratch.mkdir()
    interrupt("cmdstan", "compiling", False, scratch, SPH_STAN_CACHE=str(cache))
    assert list(scratch.iterdir()) == []
    assert list(cache.rglob("ridge*")) == []
