"""Helpers that are optimised once, inside the kernel that calls them.

Numba optimises each function together with all that it calls, and makes machine code for it. A
helper five calls deep is so compiled six times. Only the last of these is ever run.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _DeferredLibrary(JITCodeLibrary):
    """Keeps a helper's code as it was lowered, until a kernel links it."""

    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._lowered = self._final_module
        # Numba stores the function's environment in a global, so that much must be in memory.
        lines = [f'target triple = "{self._lowered.triple}"']
        lines += [str(each) for each in self._lowered.global_variables if "NumbaEnv" in each.name]
        self._final_module = llvm.parse_assembly("\n".join(lines))
        self._finalize_final_module()

    def _callees_first(self, order: dict[Any, None]) -> None:
        for library in self._linking_libraries:
            if library not in order and isinstance(library, _DeferredLibrary):
                library._callees_first(order)
            order.setdefault(library)

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        order: dict[Any, None] = {}
        self._callees_first(order)
        module = self._lowered.clone()
        # The linker takes from a finished library only what has already been called.
        for library in reversed(order):
            is_deferred = isinstance(library, _DeferredLibrary)
            part = library._lowered if is_deferred else library._get_module_for_linking()
            module.link_in(part, preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class DeferringCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _DeferredLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
