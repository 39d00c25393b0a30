"""Say where the dependencies resolve to wheels: python .ci/platforms.py [PYTHON_VERSION ...]

`pip download --platform` judges markers by the machine that it runs on, so that is done here.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement


def glibc(newest: int, machine: str) -> list[str]:
    return [f"manylinux2014_{machine}"] + [
        f"manylinux_2_{minor}_{machine}" for minor in range(17, newest + 1)
    ]


# The values of sys_platform and platform_machine, and the wheel tags.
PLATFORMS = {
    "Linux x86-64": ("linux", "x86_64", glibc(28, "x86_64")),
    "Linux ARM": ("linux", "aarch64", glibc(28, "aarch64")),
    "macOS Intel": ("darwin", "x86_64", ["macosx_14_0_x86_64"]),
    "macOS ARM": ("darwin", "arm64", ["macosx_14_0_arm64"]),
    "Windows x86-64": ("win32", "AMD64", ["win_amd64"]),
    "Windows ARM": ("win32", "ARM64", ["win_arm64"]),
    "Linux glibc 2.17": ("linux", "x86_64", glibc(17, "x86_64")),
    "Linux musl": ("linux", "x86_64", ["musllinux_1_1_x86_64", "musllinux_1_2_x86_64"]),
}


def requirements(system: str, machine: str, tags: list[str]) -> list[str]:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    listed = map(
        Requirement, project["tool"]["hatch"]["metadata"]["hooks"]["custom"]["dependencies"]
    )
    target = {"sys_platform": system, "platform_machine": machine}
    has_stanli = system != "linux" or f"manylinux_2_28_{machine}" in tags  # as in hatch_build.py
    return [
        f"{one.name}{one.specifier}"
        for one in listed
        if (not one.marker or one.marker.evaluate(target)) and (has_stanli or one.name != "stanli")
    ]


def resolve(version: str, system: str, machine: str, tags: list[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"]
        command += ["--dest", folder, "--python-version", version]
        command += [*(f"--platform={tag}" for tag in tags), *requirements(system, machine, tags)]
        process = subprocess.run(command, capture_output=True, text=True)
        if process.returncode:
            return [line for line in process.stderr.splitlines() if "ERROR" in line][-1]
        found = dict(wheel.name.split("-")[:2] for wheel in Path(folder).iterdir())
        return f"numba {found['numba']}, stanli {found.get('stanli', 'left out')}"


if __name__ == "__main__":
    for version in sys.argv[1:] or ["3.11"]:
        for name, platform in PLATFORMS.items():
            print(f"{name}, Python {version}: {resolve(version, *platform)}", flush=True)
