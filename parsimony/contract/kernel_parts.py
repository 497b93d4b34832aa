"""A numba pipeline for subroutines, which only ever run inlined in a kernel.

numba would also optimise and assemble each on its own, which adds a fifth to the first run.
The method that is overridden here is private: if numba drops it, only that time is lost.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        if not hasattr(self, "_shared_module"):
            super()._optimize_final_module()
            return
        # Callers link to this copy, and LLVM emits no code for the original.
        self._shared_module = self._final_module.clone()
        for function in self.get_defined_functions():
            if function.linkage.name in ("external", "linkonce_odr"):
                self._shared_module.get_function(function.name).linkage = "linkonce_odr"
                function.linkage = "available_externally"


class PartCompiler(Compiler):  # type: ignore[misc]
    """For `pipeline_class`."""

    def compile_extra(self, func: Any) -> Any:
        """As numba's, into a library without machine code."""
        self.state.library = _ForLinking(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
