"""Run a Stan program on CmdStan through cmdstanpy, using only calls that 1.3 and 2.x share."""

import hashlib
import logging
import os
import platform
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import cmdstanpy
import numpy as np
from filelock import FileLock

from sph_stan.advice import refit
from sph_stan.engines.stan.interrupts import interruptibly
from sph_stan.engines.stan.jobs import Values
from sph_stan.engines.stan.programs import Program, source
from sph_stan.errors import EngineError
from sph_stan.model.spec import Sampling
from sph_stan.support.runtime import announce, cache_folder, shows_progress

_SUFFIX = ".exe" if os.name == "nt" else ""
_EMBEDDED = refit("To do without CmdStan", engine="stanli")


class BuildError(EngineError):
    """CmdStan is there, but cannot compile a program."""


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence cmdstanpy's log of chains and rejected proposals. The fit reports what matters."""
    logger = logging.getLogger("cmdstanpy")

    def silence(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(silence)
    try:
        yield
    finally:
        logger.removeFilter(silence)


def is_present() -> bool:
    """Return whether the user has a CmdStan, usable or not."""
    return bool(os.environ.get("CMDSTAN")) or any(_default_folder().glob("cmdstan-*"))


def _default_folder() -> Path:
    return Path(os.path.expanduser("~")) / ".cmdstan"


def unavailable() -> str | None:
    """Return why CmdStan cannot be used, or None if it can."""
    try:
        with _quiet():
            folder = Path(cmdstanpy.cmdstan_path())
            version = cmdstanpy.cmdstan_version()
    except (ValueError, OSError) as error:
        return f"CmdStan was not found ({error})"
    needed = (2, 35) if cmdstanpy.__version__.startswith("1.") else (2, 37)
    if version is not None and version < needed:
        return (
            f"CmdStan {version[0]}.{version[1]} is too old for cmdstanpy {cmdstanpy.__version__}, "
            f"with which sph_stan needs {needed[0]}.{needed[1]} or later"
        )
    # A download comes with stanc under its platform's name. Building gives it this one.
    if not (folder / "bin" / f"stanc{_SUFFIX}").exists():
        return f"The CmdStan in {folder} is not built (`make build` there builds it)"
    return None


def executable(program: Program, progress: bool | None) -> Path:
    """Return the compiled program, which is built on first use for each source and CmdStan."""
    # An executable links to libraries inside its CmdStan, so the path is part of the key.
    key = (
        source(program),
        cmdstanpy.cmdstan_path(),
        cmdstanpy.cmdstan_version(),
        platform.machine(),
    )
    folder = cache_folder() / "cmdstan" / hashlib.sha256(repr(key).encode()).hexdigest()[:16]
    target = folder / f"{program.name}{_SUFFIX}"
    if target.exists():
        return target
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "lock"):
            if not target.exists():
                announce(f"compiling the Stan program {program.name}. This happens once.", progress)
                _compile(program, target)
    except OSError as error:
        raise BuildError(
            f"Cannot build the Stan program in {folder}: {error}.\n"
            "Set SPH_STAN_CACHE to a folder that can be written.",
            _EMBEDDED,
        ) from error
    except (RuntimeError, ValueError) as error:
        raise BuildError(
            "CmdStan could not compile the program, for which it needs make and a C++ compiler.\n"
            f"{str(error).strip()[-1000:]}\n",
            _EMBEDDED,
        ) from error
    return target


def _compile(program: Program, target: Path) -> None:
    # make cannot handle spaces in a path, so build where there are none.
    places = (tempfile.gettempdir(), str(target.parent), "/tmp", cmdstanpy.cmdstan_path())
    plain = (p for p in places if re.fullmatch(r"[\w/\\:.~-]+", p) and os.access(p, os.W_OK))
    with tempfile.TemporaryDirectory(prefix="sph_stan_", dir=next(plain, None)) as scratch:
        stan_file = Path(scratch) / f"{program.name}.stan"
        stan_file.write_text(source(program), encoding="utf-8")
        built = interruptibly(lambda: cmdstanpy.CmdStanModel(stan_file=str(stan_file)), scratch)
        # Renamed into place, so that no process ever runs half a file.
        os.replace(shutil.copy2(str(built.exe_file), target.with_suffix(".part")), target)


def run(
    program: Program, data: Values, starts: list[Values], names: Sequence[str], sampling: Sampling
) -> dict[str, np.ndarray]:
    """Sample, and return each named variable or sampler column as (chain, draw, element)."""
    with _quiet(), tempfile.TemporaryDirectory(prefix="sph_stan_") as scratch:
        # Given dicts, cmdstanpy would write them to a folder of its own that outlives the fit.
        files = [str(Path(scratch) / f"input{i}.json") for i in range(len(starts) + 1)]
        for file, values in zip(files, [data, *starts], strict=True):
            cmdstanpy.write_stan_json(file, values)
        built = executable(program, sampling.progress)
        try:
            model = cmdstanpy.CmdStanModel(exe_file=str(built))
            sample = partial(
                model.sample,
                data=files[0],
                inits=files[1:] if len(starts) > 1 else files[1],
                chains=sampling.chains,
                parallel_chains=sampling.cores,
                seed=sampling.seed,
                iter_warmup=sampling.warmup,
                iter_sampling=sampling.draws,
                adapt_engaged=sampling.warmup > 0,
                adapt_delta=sampling.target_accept if sampling.warmup else None,
                sig_figs=17,
                output_dir=scratch,
                show_progress=shows_progress(sampling.progress),
            )
            fit = interruptibly(sample, scratch)
            draws = fit.draws().swapaxes(0, 1)
        except (RuntimeError, ValueError) as error:
            raise EngineError(f"CmdStan failed: {error}\n", _EMBEDDED) from error
        variables = np.array([column.partition("[")[0] for column in fit.column_names])
        return {name: draws[:, :, variables == name] for name in names}


def install(version: str | None, folder: str | None, cores: int) -> str:
    """Download and build CmdStan with cmdstanpy's installer, and say how to have it found."""
    parent = Path(folder).expanduser().resolve() if folder else _default_folder()
    chosen = os.environ.get("CMDSTAN")
    if not cmdstanpy.install_cmdstan(version=version, dir=str(parent), cores=cores):
        raise EngineError(
            "CmdStan could not be downloaded or built; the installer's reason is above. It needs "
            "access to github.com, make and a C++ compiler. Fits still work without it, on the "
            "Gibbs sampler or the embedded Stan engine."
        )
    copies = sorted(
        (path for path in parent.glob("cmdstan-*") if path.is_dir()),
        key=lambda path: [int(number) for number in re.findall(r"\d+", path.name)[:3]],
    )
    name = version and "cmdstan-" + version.replace(":", "-").replace("/", "_")
    copy = parent / name if name else copies[-1]
    if Path(chosen) == copy if chosen else (parent == _default_folder() and copy == copies[-1]):
        return f"CmdStan is ready in {copy}, where sph_stan will find it."
    line = (
        f'setx CMDSTAN "{copy}"' if os.name == "nt" else f"export CMDSTAN={shlex.quote(str(copy))}"
    )
    where = (
        "Run this, then open a new terminal" if os.name == "nt" else "Add to your shell's profile"
    )
    return (
        f"CmdStan is ready in {copy}. sph_stan finds it there only if the environment variable "
        f"CMDSTAN names it. {where}:\n\n    {line}\n\nFor R, add to ~/.Renviron:\n\n"
        f'    CMDSTAN="{copy.as_posix()}"'
    )
