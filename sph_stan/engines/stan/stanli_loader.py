"""Load stanli, and remember in which thread.

Stan needs an autodiff stack in every thread that samples. stanli 0.24 makes one for the thread
that loads it and for the workers that it starts itself. In any other thread, sampling segfaults.
"""

import sys
import threading
from importlib import import_module
from types import ModuleType

_thread = threading.local()
_loading = threading.Lock()


def load_stanli() -> ModuleType:
    with _loading:
        first = "stanli" not in sys.modules
        stanli = import_module("stanli")
        if first:
            _thread.loaded_stanli = True
    return stanli


def may_sample_in_this_thread() -> bool:
    """Return whether this thread loaded stanli.

    That is false in every thread if other code imported it, since its thread is then unknown.
    """
    return getattr(_thread, "loaded_stanli", False)
