"""What Python and the kernels share: records that both read and write by name, and arrays of a declared kind.

A kernel is handed an address, since unpacking objects takes as long as solving a tick. Whoever holds an address must
also hold what it points to.
"""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ..saving import Saved

# A kernel's annotations give each array's dtype and its number of dimensions.
Floats = Annotated[NDArray[np.float64], np.dtype(np.float64), 1]
Grid = Annotated[NDArray[np.float64], np.dtype(np.float64), 2]
Indices = Annotated[NDArray[np.int64], np.dtype(np.int64), 1]

DOOR = ".door"  # Follows a kernel's symbol, for the code by which Python calls it.

_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double}


class Shared(ctypes.Structure):
    """A record. Subclasses annotate their fields as a dataclass does, under `@shared`."""

    @property
    def address(self) -> int:
        return ctypes.addressof(self)

    def saved(self) -> Saved:
        saved = {}
        for name, *_ in self._fields_:
            value = getattr(self, name)
            if isinstance(value, Shared):
                value = value.saved()
            elif isinstance(value, ctypes.Array):
                value = value[:]
            saved[name] = value
        return saved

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


def array_kind(annotation: Any) -> Any:
    """The dtype and the dimensions, or None if this is no array."""
    return getattr(annotation, "__metadata__", None)


def pin(values: tuple[Any, ...]) -> Indices:
    """Each array's address and shape, and each whole number, for a kernel's `pin_reader`."""
    parts = [(each.ctypes.data, *each.shape) if isinstance(each, np.ndarray) else (each,) for each in values]
    return np.array([word for part in parts for word in part], np.int64)


class Door(list[Any]):
    """Python's side of a kernel's door. Its machine code reads the list: NumPy's array type, then the dtype that
    each argument last passed with."""

    method: Any = None  # CPython's record of the function, which must live as long.

    def __init__(self, name: str, arrays: Sequence[tuple[Any, int] | None]) -> None:
        super().__init__([np.ndarray, *(kind and kind[0] for kind in arrays)])
        self._name = name
        self._arrays = arrays

    def check(self, position: int, given: Any) -> None:
        kind = self._arrays[position]
        is_whole = isinstance(given, np.ndarray) and given.flags.c_contiguous and given.flags.aligned
        if not (is_whole and (given.dtype, given.ndim) == kind):
            raise TypeError(f"argument {position} of {self._name} must be a contiguous array of {kind}: {given!r:.80}")
        self[1 + position] = given.dtype

    def miscounted(self, count: int) -> None:
        raise TypeError(f"{self._name} takes {len(self._arrays)} arguments, not {count}")

    def failed(self) -> None:
        raise IndexError(f"{self._name} went outside its memory")


def despite_interrupts(repair: Callable[[], Any]) -> None:
    """Run an idempotent repair to its end, even if Ctrl-C comes again."""
    while True:
        try:
            repair()
        except KeyboardInterrupt:
            continue
        return
