"""Memory for the tables of many symbols.

A tick reads a few hundred scattered lines of its table. Among many tables, finding their pages costs as much as
reading them, so they are cut from blocks for which NumPy asks the system for huge pages.
"""

import math
import weakref
from collections import defaultdict
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_BLOCK_BYTES = 16 << 20
_HUGE_PAGE = 2 << 20
_LINE = 64


class _Place(NamedTuple):
    block: "weakref.ref[NDArray[np.uint8]]"
    offset: int


class _Arena:
    """A block is freed when all that was cut from it is. Until then, a piece that is let go is used again."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._block = np.zeros(0, np.uint8)
        self._next = 0
        self._end = 0
        self._vacant: dict[int, list[_Place]] = defaultdict(list)  # By size.

    def piece(self, size: int) -> NDArray[np.uint8]:
        with self._lock:
            block, offset = self._vacant_place(size) or self._new_place(size)
            vacant = self._vacant[size]
        # Through a memoryview, so that every later view keeps this array alive, and not just the block.
        piece = np.frombuffer(block[offset : offset + size].data, np.uint8)
        weakref.finalize(piece, vacant.append, _Place(weakref.ref(block), offset)).atexit = False
        return piece

    def _vacant_place(self, size: int) -> tuple[NDArray[np.uint8], int] | None:
        while self._vacant[size]:
            place = self._vacant[size].pop()
            block = place.block()
            if block is not None:
                block[place.offset : place.offset + size] = 0
                return block, place.offset
        return None

    def _new_place(self, size: int) -> tuple[NDArray[np.uint8], int]:
        if self._next + size > self._end:
            self._block = np.zeros(_BLOCK_BYTES + _HUGE_PAGE, np.uint8)
            self._next = -self._block.ctypes.data % _HUGE_PAGE
            self._end = self._next + _BLOCK_BYTES
        offset = self._next
        self._next += size + -size % _LINE
        return self._block, offset


_arena = _Arena()


def crowded_zeros(shape: Any, dtype: Any = np.float64) -> NDArray[Any]:
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    return _arena.piece(size).view(dtype).reshape(shape)
