"""Memory for the tables of many symbols.

A tick reads a few hundred scattered lines of its table. Among many tables, finding their pages costs as much as
reading them, so they are cut from blocks for which NumPy asks the system for huge pages.
"""

import math
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

_BLOCK_BYTES, _HUGE_PAGE, _LINE = 16 << 20, 2 << 20, 64
_lock, _rest = Lock(), np.zeros(0, np.uint8)


def crowded_zeros(shape: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """A block is freed when all that was cut from it is."""
    global _rest
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    with _lock:
        if size > len(_rest):
            block = np.zeros(_BLOCK_BYTES + _HUGE_PAGE, np.uint8)
            _rest = block[-block.ctypes.data % _HUGE_PAGE :][:_BLOCK_BYTES]
        own, _rest = _rest[:size], _rest[size + -size % _LINE :]
    return own.view(dtype).reshape(shape)
