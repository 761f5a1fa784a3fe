"""Compiling whatever the cache lacks, in one process for each core. This process imports no numba for it."""

import logging
import math
import os
import pickle
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryFile
from typing import IO, Any

from . import cache, threads
from .cache import Compiled

log = logging.getLogger("stream_omslr")

# Seconds of compiling for each second that Python takes to compile the same module, and to start numba.
_COMPILING = 900
_STARTING = 0.7
_FOR_FILES_ONLY = (".solver.", ".reference")  # Each is compiled when it is first wanted.
_LONGEST_WAIT = 300.0  # For another process that is compiling.


def kernel_modules() -> list[str]:
    """Those with a function that Python calls."""
    paths = sorted(path.relative_to(cache.PACKAGE.parent) for path in cache.PACKAGE.glob("**/kernels/*.py"))
    names = (".".join(path.with_suffix("").parts) for path in paths)
    return [name for name in names if b"\n@kernel" in cache.source_of(name)]


@contextmanager
def _alone_in(folder: Path | None) -> Iterator[None]:
    """Processes that start together compile once. SQLite's lock is portable, and ends with its process."""
    with ExitStack() as stack:
        with suppress(sqlite3.DatabaseError):
            db = stack.enter_context(closing(sqlite3.connect(folder / "lock" if folder else ":memory:", timeout=0.1)))
            deadline = time.monotonic() + _LONGEST_WAIT
            while not db.in_transaction and time.monotonic() < deadline:
                try:
                    db.execute("BEGIN EXCLUSIVE")
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                        raise
        yield


def build(wanted: str) -> dict[str, Compiled]:
    """The code of this module, and of all that a live run may call, so that no feed waits for one later."""
    unwanted = [part for part in _FOR_FILES_ONLY if part not in wanted]
    modules = [module for module in kernel_modules() if not any(part in module for part in unwanted)]
    with _alone_in(folder := cache.writable_folder()):
        found = {module: compiled for module in modules if (compiled := cache.read(module))}
        if not (missing := [module for module in modules if module not in found]):
            return found
        inputs = {module: cache.inputs_of(module) for module in missing}
        cores = min(threads.cores(), len(missing))
        log.warning(
            "Compiling the kernels for this machine, which takes about %d s on %d core%s. Later starts skip this.",
            _seconds_needed(missing, cores),
            cores,
            "s" if cores > 1 else "",
        )
        found |= _compile(sorted(missing, key=lambda module: _size_of(module, inputs[module])), cores)
        try:
            if folder is None:
                raise PermissionError("no folder is writable")
            for module in missing:
                cache.write(folder, module, inputs[module], found[module])
        except OSError as error:
            log.warning("Cannot keep the kernels (%s), so the next start compiles too: set NUMBA_CACHE_DIR.", error)
        return found


def _size_of(module: str, inputs: cache.Inputs) -> int:
    """With the helpers that are compiled into it. The largest go first, so that the cores end together."""
    sources = (cache.source_of(name) for name in inputs.sources if ".compiler." not in name)
    return len(cache.source_of(module)) + sum(len(source) for source in sources if b"\n@kernel" not in source)


def _seconds_needed(modules: list[str], cores: int) -> int:
    began = time.perf_counter()
    for module in modules:
        compile(cache.source_of(module), module, "exec")
    return math.ceil(_STARTING + _COMPILING * (time.perf_counter() - began) / cores)


def _start_emitter(errors: IO[bytes]) -> "subprocess.Popen[bytes]":
    # Only the choice of processor may reach numba, since no other setting of it is in the cache's key.
    ignored = {name for name in os.environ if name.startswith("NUMBA_")} - set(cache.PROCESSOR_VARIABLES)
    env = {name: value for name, value in os.environ.items() if name not in ignored} | {"OPENBLAS_NUM_THREADS": "1"}
    script = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; import {cache.EMITTER} as m; m.serve()"
    return subprocess.Popen([sys.executable, "-c", script], stdin=PIPE, stdout=PIPE, stderr=errors, env=env)


def _compile(waiting: list[str], cores: int) -> dict[str, Compiled]:
    """Each process takes the last of those `waiting` whenever it is free."""
    done: dict[str, Compiled] = {}

    def keep_busy(process: Any) -> None:
        with suppress(IndexError):
            while module := waiting.pop():
                os.write(process.stdin.fileno(), f"{module}\n".encode())
                done[module] = pickle.load(process.stdout)

    with TemporaryFile() as errors, ThreadPoolExecutor(cores) as pool, ExitStack() as stack:
        processes = []
        for _ in range(cores):
            processes.append(stack.enter_context(_start_emitter(errors)))
            stack.callback(processes[-1].kill)
        try:
            list(pool.map(keep_busy, processes))
        except (OSError, EOFError, pickle.UnpicklingError):
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise ChildProcessError(said or "the compiler's process ended with no answer") from None
    return done
