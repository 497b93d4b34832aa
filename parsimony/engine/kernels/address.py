"""Calling a kernel by its address, so that the caller compiles once, whatever it calls."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic


def _call_at(
    _: BaseContext, address: types.Type, arguments: types.Type
) -> tuple[Signature, Callable[..., ir.Value]]:
    """The float that the kernel at `address` returns for the tuple `arguments`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, __: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(ir.DoubleType(), list(map(context.get_value_type, arguments)))
        function = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, values[1]))

    return types.float64(address, arguments), generate


call_at = intrinsic(_call_at)
