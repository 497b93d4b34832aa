"""Calling a kernel by its address, so that the caller compiles once, whatever it calls."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _call_at(_: Any, address: Any, arguments: Any) -> Any:
    """The float that the kernel at `address` returns for the tuple `arguments`."""

    def generate(context: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), list(map(context.get_value_type, arguments)))
        function = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, values[1]))

    return types.float64(address, arguments), generate


call_at = intrinsic(_call_at)
