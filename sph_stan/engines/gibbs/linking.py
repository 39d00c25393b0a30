"""Spare numba from making machine code that is never run.

numba optimises and assembles every kernel, and then does both again inside each caller, so the
innermost are done six times over. A kernel that only kernels call needs neither: it is linked in as
it stands, and done once with the kernel that Python calls.

numba has no option for this, so two private methods are overridden. Should they be renamed, the
overrides are never called, and compiling is only slower.
"""

from typing import Any

from numba.core import codegen, compiler


class _LinkedOnly(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for_callers = self._shared_module = self._final_module.clone()
        for linked, own in zip(for_callers.functions, self._final_module.functions, strict=True):
            if not own.is_declaration:
                own.linkage = "available_externally"  # for which LLVM emits nothing
                if linked.linkage.name == "external":
                    linked.linkage = "linkonce_odr"


class LinkingCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), "kernel")
