"""How kernels are compiled and cached.

Two shortcuts use numba's internals: a cache key that covers a kernel's helpers, and calls that skip type dispatch.
Where a version of numba lacks them, its ordinary cache and dispatch give the same results, a little more slowly.
"""

import hashlib
import logging
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("stream_omslr")

# Kernels may call the helpers of their own package and of those before it.
_SOURCES = ("compiler", "engine", "trends", "trading", "monitor")


def _known_options(**options: Any) -> dict[str, Any]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels allocate nothing, so reference counting (_nrt) is pure cost. Fast-math stays off: it would
# delete the compensated arithmetic.
_OPTIONS = {"error_model": "numpy", **_known_options(_nrt=False, no_cfunc_wrapper=True)}


def inlined(function: Function) -> Function:
    """Mark a helper that only kernels call."""
    return numba.njit(**_known_options(forceinline=True, no_cpython_wrapper=True), **_OPTIONS)(function)


def outlined(function: Function) -> Function:
    """Mark a large helper that is compiled once and called, not copied into its callers."""
    return numba.njit(**_known_options(no_cpython_wrapper=True), **_OPTIONS)(function)


@cache
def _source_digest(package: str) -> str:
    packages = _SOURCES[: _SOURCES.index(package) + 1] if package in _SOURCES else _SOURCES
    paths = sorted(path for name in packages for path in Path(__file__).parent.parent.glob(f"{name}/**/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


@cache
def _say_once(text: str) -> None:
    log.warning(text)


class _CompileNotice(event.Listener):
    def on_start(self, _: Any) -> None:
        _say_once("Compiling the kernels for this machine; they are cached.")

    def on_end(self, _: Any) -> None:
        pass


def _watch_helpers(dispatcher: Any, package: str) -> None:
    """numba watches only a kernel's own file; an edited helper must recompile its callers too."""
    index_key = dispatcher._cache._index_key
    dispatcher._cache._index_key = lambda *arguments: (index_key(*arguments), _source_digest(package))


def _entry_point(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    return dispatcher.overloads[signature].entry_point


def kernel(function: Function, *example: Any, nogil: bool = False) -> Function:
    """Compile `function`, or load it from the cache, for arguments typed like `example`.

    The result skips numba's type dispatch, which costs as much as a tick: callers must pass exactly those types.
    """
    differs = f"numba {numba.__version__} differs from the versions tested, so kernels use its ordinary"
    try:
        dispatcher = numba.njit(nogil=nogil, cache=True, **_OPTIONS)(function)
        _watch_helpers(dispatcher, function.__module__.split(".")[1])
    except RuntimeError:
        _say_once("No writable cache folder for the kernels: set NUMBA_CACHE_DIR.")
        dispatcher = numba.njit(nogil=nogil, **_OPTIONS)(function)
    except AttributeError:
        _say_once(f"{differs} cache.")
    signature = tuple(numba.typeof(argument) for argument in example)
    with event.install_listener("numba:compile", _CompileNotice()):
        dispatcher.compile(signature)
    _KEEP_ALIVE.append(dispatcher)
    try:
        return _entry_point(dispatcher, signature)
    except (AttributeError, KeyError):
        _say_once(f"{differs} dispatch.")
        return dispatcher


def on_first_use(function: Callable[..., Any], *example: Any, nogil: bool = False) -> Any:
    """A `kernel` as a class attribute, so that a program waits only for those that it runs."""
    return cached_property(lambda _: kernel(function, *example, nogil=nogil))


# A dispatcher owns the machine code behind its entry point.
_KEEP_ALIVE: list[Any] = []
