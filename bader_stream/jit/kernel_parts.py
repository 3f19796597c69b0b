"""Compile the parts of a kernel as far as LLVM's IR, and no further.

Numba optimises every function with all that it calls, and makes machine code of it. So a part at depth d in a kernel
is compiled d times, and only the last copy ever runs. Here the kernel alone takes those steps.

That rests on numba's private classes, so it is done only for versions that it was tested with. Others compile the
usual way, which takes twice as long, and gives the same kernels but for the last digits.
"""

from typing import Any

import numba

_TESTED_VERSIONS = {(0, 68)}


class _WithoutEnvironments:
    """A code generator that has no machine code in which to put a function's Python environment. Parts use none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


def _pipeline() -> type:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class PartLibrary(JITCodeLibrary):
        @property
        def codegen(self) -> Any:
            return _WithoutEnvironments(self._codegen)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    class PartCompiler(Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return PartCompiler


PART_OPTIONS: dict[str, Any] = {"pipeline_class": _pipeline()} if numba.version_info.short in _TESTED_VERSIONS else {}
"""For `numba.njit`."""
