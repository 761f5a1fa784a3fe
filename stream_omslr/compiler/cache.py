"""Machine code on disk, and whether it is still that of today's sources.

A file holds one kernel module's code, with all that went into it: the kernel modules that it imports, and the values
that they take from other modules. The processor and the compiler are in the file's name. A source whose bytes have
changed is parsed, so an edit to a comment or a docstring costs no compiling.
"""

import ast
import ctypes
import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import EnumType
from functools import cache
from importlib import import_module
from importlib.util import find_spec, resolve_name
from inspect import get_annotations
from pathlib import Path
from typing import Any, NamedTuple

IS_CHECKED = os.environ.get("OMSLR_CHECKED", "0") not in ("", "0")
PROCESSOR_VARIABLES = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
EMITTER = "stream_omslr.compiler.kernels.emitting"
PACKAGE = Path(__file__).parent.parent

_FORMAT = 1
_OURS = ("stream_omslr", "omslr_connectors")


class Compiled(NamedTuple):
    code: bytes  # An object file.
    needs: list[str]  # The symbols that it takes from elsewhere.
    kernels: dict[str, list[tuple[Any, int] | None]]  # Each argument's dtype and dimensions, or None for a number.


class Inputs(NamedTuple):
    sources: dict[str, tuple[str, str]]  # By module: the digests of its bytes and of its meaning.
    values: dict[tuple[str, str], str]  # By module and name.


def digest(value: object) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else repr(value).encode()).hexdigest()[:32]


@cache
def source_of(module: str) -> bytes:
    return PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py").read_bytes()


@cache
def _parsed(module: str) -> tuple[str, list[tuple[str, str]]]:
    """The digest of a module without its docstrings, and each module and name that it imports from our packages."""
    tree = ast.parse(source_of(module))
    imported = list[tuple[str, str]]()
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            del node.body[0]
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            if home.startswith(_OURS):
                imported += [(home, alias.name) for alias in node.names]
    return digest(ast.dump(tree)), imported


def _described(value: Any) -> str:
    if isinstance(value, EnumType):
        return repr(list(value.__members__.items()))
    if isinstance(value, type) and issubclass(value, ctypes.Array):
        return repr((_described(value._type_), value._length_))
    if isinstance(value, type) and (fields := get_annotations(value) or getattr(value, "_fields_", None)):
        return repr([(name, _described(kind)) for name, kind in dict(fields).items()])
    return f"{value.__module__}.{value.__qualname__}" if hasattr(value, "__code__") else repr(value)


def _value(module: str, name: str) -> str:
    return _described(getattr(import_module(module), name))


def inputs_of(module: str) -> Inputs:
    inputs = Inputs({}, {})
    waiting = [EMITTER, module]
    while waiting:
        meaning, imported = _parsed(name := waiting.pop())
        inputs.sources[name] = digest(source_of(name)), meaning
        for home, wanted in imported:
            source = f"{home}.{wanted}" if home.endswith(".kernels") else home
            if ".kernels." not in source:
                inputs.values[home, wanted] = _value(home, wanted)
            elif source not in inputs.sources:
                waiting.append(source)
    return inputs


def _still_holds(inputs: Inputs) -> bool:
    return all(
        digest(source_of(module)) == text or _parsed(module)[0] == meaning
        for module, (text, meaning) in inputs.sources.items()
    ) and all(_value(*place) == value for place, value in inputs.values.items())


@cache
def machine() -> str:
    """A digest of the processor, the compiler and the mode."""
    import llvmlite.binding as llvm

    numba = find_spec("numba")
    assert numba is not None and numba.origin is not None
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system.
        features = llvm.get_host_cpu_features().flatten()
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), features, *map(os.environ.get, PROCESSOR_VARIABLES)
    compiler = Path(numba.origin).with_name("_version.py").read_bytes(), sys.modules["llvmlite"].__version__
    return digest((_FORMAT, processor, compiler, sys.implementation.cache_tag, object.__basicsize__, IS_CHECKED))[:16]


def folders() -> Iterator[Path]:
    """Where the cache may be, in order of preference."""
    own = f"stream_omslr-{digest(str(PACKAGE))[:16]}"  # Installations that share a folder must not evict each other.
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
        return
    yield PACKAGE / "__pycache__" / "kernels"
    with suppress(RuntimeError):  # This user has no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", own)


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _file_name(module: str) -> str:
    return f"{module.partition('.')[2]}-{machine()}"


def read(module: str) -> Compiled | None:
    """None if the file is missing, damaged or out of date."""
    for folder in folders():
        with suppress(Exception):
            check, _, content = (folder / _file_name(module)).read_bytes().partition(b"\n")
            if check.decode() == digest(content):
                inputs, compiled = pickle.loads(content)
                if _still_holds(inputs):
                    return compiled
    return None


def write(folder: Path, module: str, inputs: Inputs, compiled: Compiled) -> None:
    """Under another name first, so that no reader sees half of it."""
    content = pickle.dumps((inputs, compiled))
    draft = folder / f"draft-{os.getpid()}-{module}"
    try:
        draft.write_bytes(digest(content).encode() + b"\n" + content)
        draft.replace(folder / _file_name(module))
    finally:
        draft.unlink(missing_ok=True)
