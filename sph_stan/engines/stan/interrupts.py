"""Make Ctrl-C stop the processes that cmdstanpy starts.

Left alone, cmdstanpy answers Ctrl-C by starting the chains that were still waiting and running
them to the end. An interrupt sent to Python alone does not reach even the running ones.
"""

from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import psutil

from sph_stan.support.threads import POLL_SECONDS, in_background

Result = TypeVar("Result")


def interruptibly(work: Callable[[], Result], scratch: str) -> Result:
    """Run `work`, and stop the processes that it started if it is interrupted.

    They are told from other fits' processes by naming the folder `scratch`.
    """
    future = in_background(work)
    try:
        while wait([future], POLL_SECONDS).not_done:
            pass
    finally:
        while not future.done():
            with suppress(KeyboardInterrupt):
                _stop_children_naming(Path(scratch).name)
                wait([future], POLL_SECONDS)
    return future.result()


def _stop_children_naming(mark: str) -> None:
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(mark in word for word in child.cmdline()):
                # Asked rather than forced, a compiler removes its own temporary files.
                for process in [child, *child.children(recursive=True)]:
                    with suppress(psutil.Error):
                        process.terminate()
