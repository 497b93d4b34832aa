"""One way to compile a hot loop, for the engine and for any plugin that wants it."""

import contextlib
import functools
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., object])


_NOT_KEPT = (
    "there is nowhere to keep them, so set NUMBA_CACHE_DIR to a folder that you can write to"
)


@functools.cache
def _pipelines() -> tuple[type, type]:
    """Ours for kernels and subroutines; or numba's own, if what ours override has changed."""
    from numba.core.compiler import Compiler

    with contextlib.suppress(AttributeError, ImportError):
        from parsimony.contract import kernel_pipelines

        if kernel_pipelines.suit_numba():
            return kernel_pipelines.KernelCompiler, kernel_pipelines.SubroutineCompiler
    return Compiler, Compiler


@functools.cache
def _options() -> dict[str, object]:
    from numba.core.cpu import CPUTargetOptions

    options: dict[str, object] = {
        "nogil": True,
        "error_model": "numpy",
        # Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
        "fastmath": {"reassoc", "contract", "nsz"},
    }
    # Counting references to arrays would take half the time of a call on small data. The option
    # is private to numba, and everything works without it.
    return options | ({"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {})


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call, without the GIL, and cache it on disk.

    A kernel cannot allocate or return arrays: its caller passes in results and scratch space.
    """
    import numba

    from parsimony.contract.kernel_cache import attach_cache

    compiled = numba.njit(pipeline_class=_pipelines()[0], **_options())(function)
    if compiled is not function:
        _announcer().is_kept[compiled] = attach_cache(compiled, "_nrt" not in _options())
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """A part of a kernel. It compiles faster than a kernel, but runs slowly if Python calls it."""
    from numba.extending import register_jitable

    # A callee that is not inlined exists twice, optimised alone and within its caller. The two
    # round differently, and which one runs depends on whether the cache was warm.
    options = _options() | {"forceinline": True, "no_cfunc_wrapper": True}
    return cast(Function, register_jitable(pipeline_class=_pipelines()[1], **options)(function))


def address_of(compiled: object, *examples: object) -> int:
    """Where a kernel lies for arguments like `examples`; 0 if compiling is switched off."""
    import numba

    if not isinstance(compiled, numba.core.dispatcher.Dispatcher):
        return 0
    signature = tuple(map(numba.typeof, examples))
    compiled.compile(signature)
    return int(numba.types.CompileResultWAP(compiled.overloads[signature]).__wrapper_address__())


@functools.cache
def _announcer() -> Any:
    """A listener that says, when the cache misses, why the first call is slow."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        def __init__(self) -> None:
            self.is_kept: dict[object, bool] = {}
            self.count = 0

        def on_start(self, started: event.Event) -> None:
            compiled = started.data["dispatcher"]
            if compiled not in self.is_kept or multiprocessing.parent_process() or not sys.stderr:
                return
            self.count += 1
            if self.count == 1:
                kept = "they are kept for next time" if self.is_kept[compiled] else _NOT_KEPT
                print(f"parsimony: compiling kernels; {kept}.", file=sys.stderr)
            print(f"  kernel {self.count}: {compiled.__name__.strip('_')}", file=sys.stderr)

        def on_end(self, ended: event.Event) -> None:
            """Nothing to add."""

    announcer = Announcer()
    event.register("numba:compile", announcer)
    return announcer
