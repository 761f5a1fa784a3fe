"""Calling kernels from Python. With a warm cache that takes llvmlite's linker, and no numba."""

import ctypes
import logging
from functools import cache as remembered
from threading import RLock
from typing import Any

from . import cache
from .records import DOOR, Door

log = logging.getLogger("stream_omslr")

_FAST_CALL = 0x80  # CPython's METH_FASTCALL.


class _Method(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (("name", ctypes.c_char_p), ("door", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)
_lock = RLock()
_trouble: list[Exception] = []  # After one failure, all further kernels fall back.
_built: dict[str, cache.Compiled] = {}


class Kernels:
    """The functions that a module marks with `@kernel`, as attributes. They are loaded when one is first used."""

    def __init__(self, module: str) -> None:
        self._module = f"stream_omslr.{module}"

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            with _lock:
                vars(self).update(_functions(self._module))
        return object.__getattribute__(self, name)


@remembered
def _functions(module: str) -> dict[str, Any]:
    if not _trouble:
        try:
            return _linked(module)
        except Exception as error:
            _trouble.append(error)
            log.warning("The kernels run through ordinary numba, which starts more slowly. The cause: %s", error)
    from .kernels.ordinary import functions_of

    return functions_of(module)


@remembered
def _linked(module: str) -> dict[str, Any]:
    import llvmlite.binding as llvm

    if (compiled := _built.get(module) or cache.read(module)) is None:
        from .building import build

        _built.update(build(module))
        compiled = _built[module]
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
    for symbol in compiled.needs:
        if symbol.startswith("stream_omslr."):
            _linked(symbol.rpartition(".")[0])
        elif symbol.startswith("Py"):
            llvm.add_symbol(symbol, ctypes.cast(ctypes.pythonapi[symbol], ctypes.c_void_p).value)
        elif not llvm.address_of_symbol(symbol):  # The linker would abort the process.
            raise LookupError(f"this process has no function {symbol}")
    engine.add_object_file(llvm.ObjectFileRef.from_data(compiled.code))
    engine.finalize_object()
    functions = {}
    for name, arrays in compiled.kernels.items():
        symbol = f"{module}.{name}"
        llvm.add_symbol(symbol, _address_in(engine, symbol))
        door = Door(name, arrays)
        door.method = _Method(name.encode(), _address_in(engine, symbol + DOOR), _FAST_CALL, None)
        functions[name] = _new_function(ctypes.addressof(door.method), door, None)
    engine.detach()  # The code stays for good, since a thread may be inside it while Python ends.
    return functions


def _address_in(engine: Any, symbol: str) -> int:
    if not (address := engine.get_function_address(symbol)):
        raise LookupError(f"the linker has no address for {symbol}")
    return int(address)
