"""How kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting (_nrt) is pure cost. Fast-math stays off: it would
# delete the compensated arithmetic.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """Mark a helper that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def outlined(function: Function) -> Function:
    """Mark a large helper that is compiled once and called, not copied into its callers."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


@cache
def _source_digest() -> str:
    package = Path(__file__).parent.parent
    paths = sorted([*package.glob("engine/*.py"), *package.glob("trends/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


class _WholeSourceCache(FunctionCache):
    """numba watches only a kernel's own file; an edited helper must recompile its callers too."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), _source_digest())


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, _: Any) -> None:
        if not self.shown:
            self.shown = True
            logging.getLogger("stream_omslr").warning("Compiling the kernels for this machine; they are cached.")

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _CompileNotice()


def kernel(function: Function, *example: Any, nogil: bool = False) -> Function:
    """Compile `function`, or load it from the cache, for arguments typed like `example`.

    The result skips numba's type dispatch, which costs as much as a tick: callers must pass exactly those types.
    """
    dispatcher = numba.njit(nogil=nogil, **_OPTIONS)(function)
    try:
        dispatcher._cache = _WholeSourceCache(function)
    except RuntimeError:
        logging.getLogger("stream_omslr").warning("No writable cache folder for the kernels: set NUMBA_CACHE_DIR.")
    with event.install_listener("numba:compile", _NOTICE):
        entry_point = dispatcher.compile(tuple(numba.typeof(argument) for argument in example))
    _KEEP_ALIVE.append(dispatcher)
    return entry_point


# A dispatcher owns the machine code behind its entry point.
_KEEP_ALIVE: list[Any] = []
