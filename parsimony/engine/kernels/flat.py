"""Arrays that lie in a flat one. numba's slices and `reshape` are slow to compile and to run."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import imputils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, type_callable

from parsimony.contract import Array


def part(flat: Array, start: int | np.intp, *shape: int) -> Array:
    """A view, of up to three dimensions, on a vector from `start`. A kernel checks no bounds."""
    return flat[start : start + math.prod(shape)].reshape(shape)


@type_callable(part)  # type: ignore[untyped-decorator]
def _type(_: object) -> Callable[..., types.Type]:
    def typer(
        flat: types.Type,
        start: types.Type,
        first: types.Type,
        second: types.Type | None = None,
        third: types.Type | None = None,
    ) -> types.Type | None:
        ndim = 1 + (second is not None) + (third is not None)
        return flat.copy(ndim=ndim) if flat.layout == "C" else None

    return typer


@lower_builtin(part, types.Array, types.VarArg(types.Integer))  # type: ignore[untyped-decorator]
def _lower(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    flat = context.make_array(signature.args[0])(context, builder, values[0])
    given = zip(values[1:], signature.args[1:], strict=True)
    start, *shape = (context.cast(builder, *each, types.intp) for each in given)
    strides = [flat.itemsize]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(signature.return_type)(context, builder)
    data = builder.gep(flat.data, [start], inbounds=True)
    context.populate_array(
        view, data=data, shape=shape, strides=strides, itemsize=flat.itemsize, meminfo=flat.meminfo
    )
    value = view._getvalue()  # noqa: SLF001 (numba documents it for extensions)
    return imputils.impl_ret_borrowed(context, builder, signature.return_type, value)
