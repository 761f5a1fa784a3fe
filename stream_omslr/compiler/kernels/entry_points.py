"""The machine code by which Python calls a kernel: a built-in function, which checks what it is given.

A number is converted as Python would. An array must have the kernel's dtype and dimensions, and lie in one aligned
piece. That takes a few comparisons; where one fails, `Door.check` in Python decides.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..records import DOOR
from .addresses import array_at
from .decorators import Kernel

_WORD = ir.IntType(64)
_INT = ir.IntType(32)
_POINTER = ir.IntType(8).as_pointer()
_NULL = ir.Constant(_POINTER, None)
# NumPy's PyArrayObject, whose fields its own macros read directly, so they never move.
_HEAD = ir.ArrayType(_WORD, object.__basicsize__ // 8 - 1)
_ARRAY = ir.LiteralStructType([_HEAD, _POINTER, _POINTER, _INT, *[_WORD.as_pointer()] * 2, _POINTER, _POINTER, _INT])
_TYPE = 1
_DATA = 2
_DIMENSIONS = 3
_SHAPE = 4
_DTYPE = 7
_FLAGS = 8
_IN_ONE_ALIGNED_PIECE = 0x101


class _Writer:
    def __init__(self, context: Any, function: Any) -> None:
        self.context = context
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._door = function.args[0]

    def python(self, name: str, result: Any, *values: Any, fixed: int | None = None) -> Any:
        """Call CPython. A variadic function has so many `fixed` arguments."""
        kind = ir.FunctionType(result, [value.type for value in values[:fixed]], var_arg=fixed is not None)
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values)

    def text(self, text: str) -> Any:
        return self.context.insert_const_string(self.builder.module, text)

    def ask(self, method: str, codes: str, *values: Any) -> None:
        """Call a method of the `Door`, and return to Python if it raises."""
        texts = self.text(method), self.text(codes)
        answer = self.python("PyObject_CallMethod", _POINTER, self._door, *texts, *values, fixed=3)
        self.leave_if(cgutils.is_null(self.builder, answer))
        self.python("Py_DecRef", ir.VoidType(), answer)

    def leave_if(self, condition: Any) -> None:
        with cgutils.if_unlikely(self.builder, condition):
            self.builder.ret(_NULL)

    def number(self, kind: Any, given: Any) -> Any:
        builder = self.builder
        if kind == types.float64:
            value = self.python("PyFloat_AsDouble", ir.DoubleType(), given)
            may_have_failed = builder.fcmp_ordered("==", value, value.type(-1))
        else:
            name, result = ("PyObject_IsTrue", _INT) if kind == types.boolean else ("PyLong_AsLongLong", _WORD)
            value = self.python(name, result, given)
            may_have_failed = builder.icmp_signed("==", value, value.type(-1))
        with cgutils.if_unlikely(builder, may_have_failed):
            self.leave_if(cgutils.is_not_null(builder, self.python("PyErr_Occurred", _POINTER)))
        return builder.trunc(value, ir.IntType(1)) if kind == types.boolean else value

    def array(self, kind: Any, given: Any, position: int) -> Any:
        builder = self.builder
        record = self.builder.bitcast(given, _ARRAY.as_pointer())

        def field(number: int) -> Any:
            return builder.load(builder.gep(record, [_INT(0), _INT(number)]))

        def differs(number: int, item: int) -> Any:
            expected = self.python("PyList_GetItem", _POINTER, self._door, _WORD(item))
            return builder.icmp_unsigned("!=", field(number), expected)

        with cgutils.if_unlikely(builder, differs(_TYPE, 0)):
            self.ask("check", "nO", _WORD(position), given)
        flags = builder.and_(field(_FLAGS), _INT(_IN_ONE_ALIGNED_PIECE))
        is_odd = builder.or_(
            builder.icmp_unsigned("!=", flags, _INT(_IN_ONE_ALIGNED_PIECE)),
            builder.icmp_unsigned("!=", field(_DIMENSIONS), _INT(kind.ndim)),
        )
        with cgutils.if_unlikely(builder, builder.or_(is_odd, differs(_DTYPE, 1 + position))):
            self.ask("check", "nO", _WORD(position), given)
        shape = [builder.load(builder.gep(field(_SHAPE), [_WORD(axis)])) for axis in range(kind.ndim)]
        return array_at(self.context, builder, kind, builder.ptrtoint(field(_DATA), _WORD), shape)

    def boxed(self, kind: Any, value: Any) -> Any:
        if kind == types.none:
            return self.python("Py_BuildValue", _POINTER, self.text(""), fixed=1)
        if kind == types.boolean:
            return self.python("PyBool_FromLong", _POINTER, self.builder.zext(value, _WORD))
        return self.python("PyFloat_FromDouble" if kind == types.float64 else "PyLong_FromLongLong", _POINTER, value)


def add_door(context: Any, kernel: Any, marked: Kernel) -> None:
    """Beside the declaration of `kernel`, in its module."""
    form = ir.FunctionType(_POINTER, [_POINTER, _POINTER.as_pointer(), _WORD])
    function = ir.Function(kernel.module, form, kernel.name + DOOR)
    writer = _Writer(context, function)
    _, arguments, count = function.args
    signature = marked.signature
    builder = writer.builder
    values = []
    with cgutils.if_unlikely(builder, builder.icmp_signed("!=", count, _WORD(len(signature.args)))):
        writer.ask("miscounted", "n", count)
    for position, kind in enumerate(signature.args):
        given = builder.load(builder.gep(arguments, [_WORD(position)]))
        values.append(writer.array(kind, given, position) if marked.arrays[position] else writer.number(kind, given))
    thread = writer.python("PyEval_SaveThread", _POINTER) if marked.nogil else None
    status, result = context.call_conv.call_function(builder, kernel, signature.return_type, signature.args, values)
    if thread:
        writer.python("PyEval_RestoreThread", ir.VoidType(), thread)
    with cgutils.if_unlikely(builder, status.is_error):
        writer.ask("failed", "")
    builder.ret(writer.boxed(signature.return_type, result))
