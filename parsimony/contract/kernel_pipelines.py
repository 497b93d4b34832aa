"""numba pipelines that leave out work which kernels do not need, to shorten the first run.

Two methods that are overridden here are private. If numba changes one, its own pipeline is used.
"""

import inspect
from types import FunctionType

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


def suit_numba() -> bool:
    """Whether the installed numba and llvmlite have what these pipelines override and call."""
    counts = [
        len(inspect.signature(getattr(JITCodeLibrary, name)).parameters)
        for name in ("_optimize_functions", "_optimize_final_module")
    ]
    return counts == [2, 1] and {"create_pass_builder", "create_pipeline_tuning_options"} <= set(
        dir(binding)
    )


class _OptimisedOnce(JITCodeLibrary):  # type: ignore[misc]
    """numba optimises three times, for the sake of reference counts that kernels do not keep."""

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        if (machine := getattr(self.codegen, "_tm", None)) is None:
            super()._optimize_final_module()
            return
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        # Loops over a few columns run no faster for being unrolled.
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _ForLinking(_OptimisedOnce):
    """A subroutine only ever runs inlined in a kernel, so it is optimised and assembled there."""

    def _optimize_final_module(self) -> None:
        if "_shared_module" not in dir(self):
            super()._optimize_final_module()
            return
        # Callers link to this copy, and LLVM emits no code for the original.
        self._shared_module = self._final_module.clone()
        for function in self.get_defined_functions():
            if function.linkage.name in ("external", "linkonce_odr"):
                self._shared_module.get_function(function.name).linkage = "linkonce_odr"
                function.linkage = "available_externally"


class KernelCompiler(Compiler):  # type: ignore[misc]
    """The `pipeline_class` of a kernel."""

    library_class = _OptimisedOnce

    def compile_extra(self, func: FunctionType) -> object:
        """As numba's, into a library of our own class."""
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class SubroutineCompiler(KernelCompiler):
    """The `pipeline_class` of a subroutine."""

    library_class = _ForLinking
