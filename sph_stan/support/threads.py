"""Helper threads that last as long as the process.

CPython 3.11 can deadlock if a thread ends while a profiler, such as Dask's, reads the stacks. So
no fit ends a thread: one that has done its work waits for the next fit. A ThreadPoolExecutor would
not do, as it refuses work once the main thread has ended, while a user's thread may still fit.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")
POLL_SECONDS = 0.1  # on Windows, a wait without a timeout cannot be interrupted

_idle: list[SimpleQueue[Any]] = []  # the inboxes of the threads that have no work
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a child inherits no threads


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Start `work` at once, in an idle thread or else a new one.

    A RuntimeError is raised if no thread can be started.
    """
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=[inbox], name="sph_stan", daemon=True).start()
    future: Future[Result] = Future()
    inbox.put((work, future))
    return future


def _serve(inbox: SimpleQueue[Any]) -> None:
    while True:
        _do(inbox, *inbox.get())  # in a call of its own, so that an idle thread holds no data


def _do(inbox: SimpleQueue[Any], work: Callable[[], Result], future: Future[Result]) -> None:
    """Run `work`, and mark the thread as idle before the outcome is passed to `future`."""
    try:
        result = work()
    except BaseException as error:
        _idle.append(inbox)
        future.set_exception(error)
    else:
        _idle.append(inbox)
        future.set_result(result)
