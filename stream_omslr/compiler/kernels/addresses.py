"""How kernels get the records and arrays that Python keeps at an address."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..cache import IS_CHECKED
from .decorators import machine_type


def require(context: Any, builder: Any, condition: Any) -> None:
    with cgutils.if_unlikely(builder, builder.not_(condition)):
        context.call_conv.return_user_exc(builder, IndexError, ("a kernel went outside its memory",))


def array_at(context: Any, builder: Any, kind: Any, address: Any, shape: Sequence[Any]) -> Any:
    """An array that owns nothing, in one piece."""
    array = context.make_array(kind)(context, builder)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.inttoptr(address, array.data.type) if isinstance(address.type, ir.IntType) else address
    context.populate_array(array, data=data, shape=list(shape), strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def record_reader(kind: type) -> Callable[[int], Any]:
    """A function that gives the `Shared` record of this kind at an address."""
    record = numba.from_dtype(np.dtype(kind))

    @intrinsic
    def read(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if IS_CHECKED:
                require(context, builder, cgutils.is_not_null(builder, values[0]))
            return builder.inttoptr(values[0], context.get_value_type(record))

        return record(types.intp), emit

    return read


def array_reader(dtype: Any, *row_shape: int) -> Callable[[int, int], Any]:
    """A function that gives the array of so many rows at an address."""
    kind = types.Array(numba.from_dtype(np.dtype(dtype)), 1 + len(row_shape), "C")

    @intrinsic
    def read(_: Any, address: Any, rows: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return array_at(context, builder, kind, values[0], [values[1], *map(values[1].type, row_shape)])

        return kind(types.intp, types.intp), emit

    return read


def pin_reader(kind: Any) -> Callable[[int], Any]:
    """A function that gives the named tuple which `records.pin` described at an address."""
    fields = [machine_type(annotation) for annotation in kind.__annotations__.values()]
    whole = types.NamedTuple(fields, kind)

    @intrinsic
    def read(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            word = values[0].type
            parts = []
            at = 0
            words = builder.inttoptr(values[0], word.as_pointer())
            for field in fields:
                count = 1 + getattr(field, "ndim", 0)
                first, *shape = (builder.load(builder.gep(words, [word(at + each)])) for each in range(count))
                parts.append(array_at(context, builder, field, first, shape) if shape else first)
                at += count
            return context.make_tuple(builder, whole, parts)

        return whole(types.intp), emit

    return read
