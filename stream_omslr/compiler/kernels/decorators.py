"""The three kinds of compiled function.

A `kernel` is called from Python, or from another module's code, and its annotations are its machine types. Helpers
are `inlined` or `outlined`, and take their types from their callers.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numba
from numba import types

from ..cache import IS_CHECKED
from ..records import array_kind

Function = TypeVar("Function", bound=Callable[..., Any])

# Fast-math stays off: it would delete the compensated arithmetic.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "boundscheck": IS_CHECKED}
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}


class Kernel(NamedTuple):
    function: Callable[..., Any]
    signature: Any
    arrays: list[tuple[Any, int] | None]
    nogil: bool


KERNELS: dict[str, dict[str, Kernel]] = {}  # By module and name.


def machine_type(annotation: Any) -> Any:
    kind = array_kind(annotation)
    return _NUMBERS[annotation] if kind is None else types.Array(numba.from_dtype(kind[0]), kind[1], "C")


def stand_in(marked: Kernel) -> Any:
    """What a kernel's name stands for in its module. The emitter puts a call by symbol here."""
    return numba.njit(nogil=marked.nogil, **OPTIONS)(marked.function)


def kernel(*, nogil: bool = False) -> Callable[[Function], Function]:
    """With `nogil`, other threads run meanwhile, which costs too much for a single tick."""

    def mark(function: Function) -> Function:
        declared = inspect.signature(function)
        kinds = [parameter.annotation for parameter in declared.parameters.values()]
        signature = machine_type(declared.return_annotation)(*map(machine_type, kinds))
        marked = Kernel(function, signature, list(map(array_kind, kinds)), nogil)
        KERNELS.setdefault(function.__module__, {})[function.__name__] = marked
        return stand_in(marked)

    return mark


def inlined(function: Function) -> Function:
    return numba.njit(forceinline=True, **OPTIONS)(function)


def outlined(function: Function) -> Function:
    """Mark a large helper, which need not be copied into each caller."""
    return numba.njit(**OPTIONS)(function)
