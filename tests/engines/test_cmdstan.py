"""Building and running on a real CmdStan, and the message when it cannot be installed."""

import os
import subprocess
import sys

import cmdstanpy
import pytest

import sph_stan as sph
from sph_stan import cli
from sph_stan.engines.stan import cmdstan
from sph_stan.engines.stan.programs import Program
from sph_stan.model.keywords import split_options
from sph_stan.workflows.plan import choose_engine
from tests.sampling import needs_cmdstan

RIDGE = Program("ridge", "sph")
FIT = """
import sph_stan as sph
fit = sph.fit("stack_loss ~ air_flow", sph.datasets.load("stackloss"), engine="stan", seed=1)
print(fit.engine, fit.coef.tolist())
"""


@needs_cmdstan
def test_two_processes_share_one_build_in_paths_with_spaces(tmp_path):
    cache, scratch, work = (tmp_path / f"my {name}" for name in ("cache", "scratch", "work"))
    scratch.mkdir()
    work.mkdir()
    places = {"SPH_STAN_CACHE": str(cache), "TMPDIR": str(scratch)}
    environment = os.environ | places | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", FIT], env=environment, cwd=work, **pipes)
        for _ in range(2)
    ]
    outputs, errors = zip(*(process.communicate() for process in processes), strict=True)
    assert [process.returncode for process in processes] == [0, 0], errors
    assert outputs[0] == outputs[1]
    assert outputs[0].startswith("cmdstan")
    assert "".join(errors).count("compiling") == "".join(errors).count("\n") == 1
    assert len(list(cache.rglob("ridge*"))) == 1
    assert list(scratch.iterdir()) == list(work.iterdir()) == []


@needs_cmdstan
def test_the_cache_is_keyed_by_source_and_version(tmp_path, monkeypatch):
    builds = []

    def record(program, target):
        builds.append(target)
        target.touch()

    monkeypatch.setenv("SPH_STAN_CACHE", str(tmp_path))
    monkeypatch.setattr(cmdstan, "_compile", record)
    assert cmdstan.executable(RIDGE, False) == cmdstan.executable(RIDGE, False)
    assert len(builds) == 1
    edited = cmdstan.source(RIDGE) + "// edited"
    monkeypatch.setattr(cmdstan, "source", lambda program: edited)
    cmdstan.executable(RIDGE, False)
    monkeypatch.setattr(cmdstanpy, "cmdstan_version", lambda: (9, 99))
    cmdstan.executable(RIDGE, False)
    assert len(set(builds)) == 3


@needs_cmdstan
def test_a_cache_that_cannot_be_made_names_the_way_out(table, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SPH_STAN_CACHE", str(tmp_path / "file"))
    with pytest.raises(sph.EngineError, match="SPH_STAN_CACHE"):
        sph.fit("y ~ a", table, engine="cmdstan")


def test_without_cmdstan_the_embedded_engine_stands_in(table, tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))
    assert sph.fit("y ~ a", table, engine="stan", seed=1).engine == "stanli"
    with pytest.raises(sph.EngineError, match="not found.*sph-stan install-cmdstan"):
        sph.fit("y ~ a", table, engine="cmdstan")


def test_a_failed_download_is_explained(monkeypatch, capsys):
    monkeypatch.setattr(cmdstanpy, "install_cmdstan", lambda **options: False)
    assert cli.main(["install-cmdstan"]) == 1
    message = capsys.readouterr().err
    assert "could not be downloaded" in message
    assert "Fits still work without it" in message


@pytest.fixture
def downloaded(tmp_path, monkeypatch):
    """A CmdStan folder as it is before `make build`."""
    folder = tmp_path / "my stan" / "cmdstan-2.37.0"
    (folder / "bin").mkdir(parents=True)
    (folder / "makefile").write_text("CMDSTAN_VERSION := 2.37.0\n")
    (folder / "bin" / "linux-stanc").touch()
    monkeypatch.setenv("CMDSTAN", str(folder))
    return folder


def test_an_unbuilt_cmdstan_gives_way_unless_it_was_asked_for(downloaded, table, capsys):
    assert cli.main(["demo"]) == 0
    assert "Using the embedded Stan instead" in capsys.readouterr().err
    assert choose_engine(split_options({"prior": "horseshoe"})[0]) == "stanli"
    with pytest.raises(sph.EngineError, match="cmdstan-2.37.0.*install-cmdstan"):
        sph.fit("y ~ a", table, engine="cmdstan")


def test_with_no_stan_at_all(downloaded, table, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "stanli", None)
    assert cli.main(["demo"]) == 0
    assert "Using the Gibbs sampler instead" in capsys.readouterr().err
    with pytest.raises(sph.EngineError, match="stanli.*install-cmdstan.*prior='spike_slab'"):
        sph.fit("y ~ a", table, prior="horseshoe")
    with pytest.raises(sph.EngineError, match="engine='gibbs'"):
        sph.fit("y ~ a", table, engine="stanli")


def test_an_install_elsewhere_says_how_to_be_found(downloaded, monkeypatch, capsys):
    (downloaded.parent / "cmdstan-2.9.0").mkdir()
    monkeypatch.setattr(cmdstanpy, "install_cmdstan", lambda **options: True)
    command = ["install-cmdstan", "--dir", str(downloaded.parent)]
    assert cli.main(command) == 0
    assert "will find it" in capsys.readouterr().out
    monkeypatch.delenv("CMDSTAN")
    assert cli.main(command) == 0
    assert f'CMDSTAN="{downloaded.as_posix()}"' in capsys.readouterr().out
