"""Spare numba from making machine code that is never run.

numba optimises and assembles every kernel, and then does both again inside each caller, so the
innermost are done six times over. A kernel that only kernels call needs neither: it is linked in as
it stands, and done once with the kernel that Python calls. That one needs only the last of numba's
three rounds of optimising.

numba has no option for this, so it depends on numba's internals, and a change to them could crash
a fit. `jit.py` therefore imports this file only on releases on which it has been tested. It uses:

- of `JITCodeLibrary`: `_optimize_functions`, `_optimize_final_module`, `_final_module`,
  `_shared_module`, `_codegen._data_layout`, `_codegen._module_pass_manager`, the order in which
  `finalize` calls them, and the "common" linkage of a function's environment;
- of `Compiler`: `state.library` and `state.targetctx`;
- of a dispatcher: `targetoptions` and `_compiler.pipeline_class`.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler, event


class _OptimisedOnce(codegen.JITCodeLibrary):
    """A code library that runs only the last of numba's rounds of optimising."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # From numba 0.62 the passes come with their builder.
        made = self._codegen._module_pass_manager()
        passes, *builder = made if isinstance(made, tuple) else (made,)
        passes.run(self._final_module, *builder)


class _LinkedOnly(_OptimisedOnce):
    """A code library that is linked into its callers, and not optimised or assembled itself."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.exported: list[str] = []
        self.environments: list[str] = []

    def _optimize_functions(self, module: Any) -> None:
        super()._optimize_functions(module)
        defined = (function for function in module.functions if not function.is_declaration)
        self.exported += [each.name for each in defined if each.linkage.name == "external"]
        variables = module.global_variables
        self.environments += [each.name for each in variables if each.linkage.name == "common"]

    def _optimize_final_module(self) -> None:
        if not self.exported:
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module
        for name in self.exported:
            self._shared_module.get_function(name).linkage = "linkonce_odr"
        # All that is assembled is the pointer in which numba stores a function's environment.
        stub, pointer = self.create_ir_module(self.name), ir.IntType(8).as_pointer()
        for name in set(self.environments):
            variable = ir.GlobalVariable(stub, pointer, name)
            variable.linkage, variable.initializer = "common", pointer(None)
        self._final_module = binding.parse_assembly(str(stub))


class EntryCompiler(compiler.Compiler):
    """The compiler of a kernel that Python calls."""

    library: type = _OptimisedOnce

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.state.library = self.library(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class LinkingCompiler(EntryCompiler):
    """The compiler of a kernel that only kernels call."""

    library = _LinkedOnly


class _LinkingHelpers(event.Listener):
    """A listener that gives numba's own helpers the `LinkingCompiler` while they compile."""

    def __init__(self) -> None:
        self.thread = threading.current_thread()
        self.changed: list[tuple[Any, dict[str, Any], type]] = []

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        numbas_own = str(dispatcher.py_func.__module__).startswith("numba.")
        inner = dispatcher.targetoptions.get("no_cpython_wrapper")
        if numbas_own and inner and threading.current_thread() is self.thread:
            options, pipeline = dict(dispatcher.targetoptions), dispatcher._compiler.pipeline_class
            self.changed.append((compilation.data, options, pipeline))
            dispatcher.targetoptions["no_cfunc_wrapper"] = True
            dispatcher._compiler.pipeline_class = LinkingCompiler

    def on_end(self, compilation: Any) -> None:
        if self.changed and self.changed[-1][0] is compilation.data:
            dispatcher, (_, options, pipeline) = compilation.data["dispatcher"], self.changed.pop()
            dispatcher.targetoptions.clear()
            dispatcher.targetoptions.update(options)
            dispatcher._compiler.pipeline_class = pipeline


@contextmanager
def linking_helpers() -> Iterator[None]:
    """Link in the same way what numba compiles on a kernel's behalf, such as `np.empty`.

    Each of its dispatchers is put back as it was. What it has compiled stays with it, and is
    linked into a user's function that needs the same helper with the same settings.
    """
    with event.install_listener("numba:compile", _LinkingHelpers()):
        yield
