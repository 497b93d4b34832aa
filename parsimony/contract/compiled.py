"""One way to compile a hot loop, for the engine and for any plugin that wants it."""

import functools
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    # Counting references to arrays would take half the time of a call on small data.
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call, without the GIL, and cache it on disk.

    A kernel cannot allocate or return arrays: its caller passes in results and scratch space.
    """
    import numba

    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written to.
        compiled = numba.njit(**_OPTIONS)(function)
    _announcer().kernels.add(compiled)
    return cast(Function, compiled)


@functools.cache
def _announcer() -> Any:
    """A listener that says once, when the cache misses, why the first call is slow."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        def __init__(self) -> None:
            self.kernels: set[object] = set()
            self.silent = multiprocessing.parent_process() is not None

        def on_start(self, started: Any) -> None:
            if not self.silent and started.data["dispatcher"] in self.kernels:
                self.silent = True
                print("parsimony: compiling kernels; they are kept for next time.", file=sys.stderr)

        def on_end(self, ended: Any) -> None:
            """Nothing to add."""

    announcer = Announcer()
    event.register("numba:compile", announcer)
    return announcer
