"""The fallback: the same kernels through numba's public interface, with its own cache and dispatch."""

from collections.abc import Callable
from functools import cache as remembered
from importlib import import_module
from typing import Any

import numba

from .. import cache
from ..building import kernel_modules
from ..records import Door
from .decorators import KERNELS, OPTIONS, Kernel


@remembered
def _folder() -> str | None:
    """numba watches only a kernel's own file, so each state of all the sources gets a folder."""
    inputs = [cache.inputs_of(module) for module in kernel_modules()]
    meanings = [([meaning for _, meaning in each.sources.values()], each.values) for each in inputs]
    folder = cache.writable_folder()
    return str(folder / f"ordinary-{cache.digest((meanings, cache.IS_CHECKED))}") if folder else None


def _compiled(marked: Kernel) -> Any:
    def compiled(is_cached: bool) -> Any:
        return numba.njit(marked.signature, nogil=marked.nogil, cache=is_cached, **OPTIONS)(marked.function)

    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _folder()
    try:
        return compiled(_folder() is not None)
    except Exception:  # Its cache may be damaged. Any other fault comes again.
        return compiled(False)
    finally:
        numba.config.CACHE_DIR = before


def _on_first_call(name: str, marked: Kernel) -> Callable[..., Any]:
    door = Door(name, marked.arrays)
    dispatcher = remembered(lambda: _compiled(marked))

    def call(*arguments: Any) -> Any:
        passed = list(arguments)
        for at, kind in enumerate(marked.arrays):
            if kind:
                door.check(at, passed[at])
                passed[at] = passed[at] if passed[at].flags.writeable else passed[at].copy()
        return dispatcher()(*passed)

    return call


def functions_of(module: str) -> dict[str, Any]:
    import_module(module)
    return {name: _on_first_call(name, marked) for name, marked in KERNELS[module].items()}
