"""Helpers that are optimised once, inside the kernel that calls them.

Numba optimises each function together with all that it calls, and makes machine code for it. A
helper five calls deep is so compiled six times. Only the last of these is ever run.
"""

import contextlib
import functools
import gc
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OWN_SYMBOLS = "_ZN9fastmusic7kernels"


def _lowered(library: Any) -> Any:
    return getattr(library, "lowered", None)


def _callees_first(libraries: list[Any], order: dict[Any, None]) -> dict[Any, None]:
    for library in libraries:
        if library not in order and _lowered(library):
            _callees_first(library._linking_libraries, order)
        order.setdefault(library)
    return order


def _link_callees(module: Any, libraries: list[Any]) -> None:
    """Each once. The linker takes from a library only what has already been called."""
    for library in reversed(_callees_first(libraries, {})):
        module.link_in(_lowered(library) or library._get_module_for_linking(), preserve=True)


class _DeferredLibrary(JITCodeLibrary):
    """Keeps a helper's code as it was lowered, until a kernel links it."""

    _final_module: Any
    # None in a library that was loaded from a cache.
    lowered: Any = None

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self.lowered = self._final_module
        for function in self.lowered.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        # Numba stores the function's environment in a global, so that much must be in memory.
        lines = [f'target triple = "{self.lowered.triple}"']
        lines += [str(each) for each in self.lowered.global_variables if "NumbaEnv" in each.name]
        self._final_module = llvm.parse_assembly("\n".join(lines))
        self._finalize_final_module()

    def get_function(self, name: str) -> Any:
        """Numba looks the body of a `prange` loop up by its name."""
        return (self.lowered or self._final_module).get_function(name)

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        if self.lowered is None:
            return super()._get_module_for_linking()
        module = self.lowered.clone()
        _link_callees(module, self._linking_libraries)
        return module


class KernelLibrary(JITCodeLibrary):
    """Optimises a kernel together with its helpers, in one pass."""

    _final_module: Any
    _linking_libraries: list[Any]
    _optimize_functions = _DeferredLibrary._optimize_functions

    def finalize(self) -> None:
        _link_callees(self._final_module, self._linking_libraries)
        self._linking_libraries = []
        super().finalize()


@functools.cache
def _can_mark_functions() -> bool:
    """llvmlite 0.44 puts a function's attribute on its result, which LLVM then refuses."""
    module = llvm.parse_assembly("declare i32 @probe()")
    function = module.get_function("probe")
    function.add_function_attribute("optsize")
    return b"optsize" in b" ".join(function.attributes)


class CompactLibrary(KernelLibrary):
    """Optimises all but this package's functions for size, which takes about half the time."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions if _can_mark_functions() else ():
            is_fixed = function.is_declaration or b"optnone" in b" ".join(function.attributes)
            if not is_fixed and not function.name.startswith(_OWN_SYMBOLS):
                function.add_function_attribute("optsize")
        super()._optimize_final_module()


class DeferringCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _DeferredLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


@contextlib.contextmanager
def deferring(codegen: Any) -> Iterator[None]:
    """Defer Numba's own helpers too, such as `np.zeros`, and pause the garbage collector.

    Numba holds its compiler's lock meanwhile, so no other compilation sees the change.
    """
    create_library, was_collecting = codegen.create_library, gc.isenabled()
    codegen.create_library = functools.partial(_DeferredLibrary, codegen)
    gc.disable()
    try:
        yield
    finally:
        codegen.create_library = create_library
        if was_collecting:
            gc.enable()
