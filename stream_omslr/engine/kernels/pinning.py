"""Handing a table to a kernel as one address.

Unpacking the arrays from Python takes as long as solving a tick. So their native descriptors are written to a
small buffer once, and kernels read them from there. Whoever holds the address must also hold the arrays.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..arrays import Arrays, allocate

EXAMPLE = allocate(1, 2, 2)
_ARRAYS = numba.typeof(EXAMPLE)


def new_pin() -> NDArray[np.int64]:
    # A descriptor is five words, and two more for each of up to three dimensions.
    return np.empty(11 * len(Arrays._fields), np.int64)


def _slot(context: Any, builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, context.get_value_type(_ARRAYS).as_pointer())


@intrinsic
def _write(_: Any, address: Any, arrays: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        pinned = values[1]
        for at, kind in enumerate(_ARRAYS):
            if isinstance(kind, types.Array):
                # A descriptor outlives this call, so it must own nothing where numba counts references.
                array = context.make_array(kind)(context, builder, builder.extract_value(pinned, at))
                array.meminfo = array.meminfo.type(None)
                pinned = builder.insert_value(pinned, array._getvalue(), at)
        builder.store(pinned, _slot(context, builder, values[0]))

    return types.void(types.intp, _ARRAYS), emit


@intrinsic
def pinned(_: Any, address: Any) -> Any:
    """The arrays that `pin` wrote at `address`."""
    return _ARRAYS(types.intp), lambda context, builder, _, values: builder.load(_slot(context, builder, values[0]))


def pin(address: int, arrays: Arrays) -> None:
    _write(address, arrays)
