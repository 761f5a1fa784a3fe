"""State that Python and the kernels both read and write, by name.

A kernel is handed an address, since unpacking objects takes as long as solving a tick. Whoever holds an address must
also hold what it points to.
"""

import ctypes
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double}


class Shared(ctypes.Structure):
    """A record. Subclasses annotate their fields as a dataclass does, under `@shared`."""

    @property
    def address(self) -> int:
        return ctypes.addressof(self)

    def saved(self) -> dict[str, Any]:
        values = {field[0]: getattr(self, field[0]) for field in self._fields_}
        return {
            name: value.saved() if isinstance(value, Shared) else value[:] if isinstance(value, ctypes.Array) else value
            for name, value in values.items()
        }

    def load(self, saved: Mapping[str, Any]) -> None:
        """A field that `saved` lacks keeps its value, and a name that is no field any more is passed over."""
        for name, *_ in self._fields_:
            if isinstance(saved.get(name), Mapping):
                getattr(self, name).load(saved[name])
            elif name in saved:
                setattr(self, name, tuple(saved[name]) if isinstance(saved[name], list) else saved[name])


def shared(kind: Any) -> Any:
    kind._fields_ = [(name, _C_TYPES.get(field, field)) for name, field in kind.__annotations__.items()]
    return kind


def reader_of(kind: type[Shared]) -> Callable[[int], Any]:
    """A function by which kernels get the record of this kind at an address."""
    record = numba.from_dtype(np.dtype(kind))

    @intrinsic
    def read(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(record))

        return record(types.intp), emit

    return read


def reader_like(example: NDArray[Any]) -> Callable[[int, int], Any]:
    """A function by which kernels get the array at an address, of so many rows like those of `example`."""
    kind = numba.typeof(example)

    @intrinsic
    def read(_: Any, address: Any, rows: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            array = context.make_array(kind)(context, builder)
            item, *sizes = (context.get_constant(types.intp, size) for size in (example.itemsize, *example.shape[1:]))
            strides = [context.get_constant(types.intp, stride) for stride in example.strides]
            data = builder.inttoptr(values[0], array.data.type)
            context.populate_array(
                array, data=data, shape=[values[1], *sizes], strides=strides, itemsize=item, meminfo=None
            )
            return array._getvalue()

        return kind(types.intp, types.intp), emit

    return read


def despite_interrupts(repair: Callable[[], Any]) -> None:
    """Run an idempotent repair to its end, even if Ctrl-C comes again."""
    while True:
        try:
            repair()
        except KeyboardInterrupt:
            continue
        return
