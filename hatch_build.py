"""The dependencies, less stanli on a Linux that it has no wheel for.

An environment marker cannot tell musl or an old glibc from any other Linux. The package is built
on the machine that installs it from a clone or a git URL, so the build can.
"""

import sys
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging.tags import platform_tags


class Dependencies(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        has_glibc = any(tag.startswith("manylinux_2_28_") for tag in platform_tags())
        has_wheel = has_glibc or sys.platform != "linux"
        metadata["dependencies"] = [
            line for line in self.config["dependencies"] if has_wheel or "stanli" not in line
        ]
