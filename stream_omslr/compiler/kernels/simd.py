"""SIMD vectors for numba kernels.

LLVM maps them to whatever the machine has (AVX-512, AVX2, NEON), so vectorisation does not depend on an
optimiser's mood. Arithmetic and comparisons work lane by lane, and a number stands for all lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..cache import IS_CHECKED
from .addresses import array_at, require

Vector = Any  # How kernels annotate these values.


class Lanes(types.Type):
    def __init__(self, width: int, element: str = "double") -> None:
        self.width = width
        self.element = element
        super().__init__(f"Lanes({width} x {element})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = {"double": ir.DoubleType(), "float": ir.FloatType(), "bool": ir.IntType(1)}[lanes.element]
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def _widen(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    if isinstance(kind, Lanes):
        return value
    number = context.cast(builder, value, kind, types.float64)
    blank = ir.Constant(ir.VectorType(ir.DoubleType(), width), ir.Undefined)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(ir.IntType(32), width), None))


def _define(operation: Any, emit: Callable[[Any, Any, Any], Any], element: str | None = None) -> None:
    @type_callable(operation)
    def result_type(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Lanes | None:
            vectors = [side for side in (left, right) if isinstance(side, Lanes)]
            return Lanes(vectors[0].width, element or vectors[0].element) if vectors else None

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = signature.return_type.width
        sides = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, kind, width) for value, kind in sides))

    for sides in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(operation, *sides)(lower)


def lesser(left: Vector, right: Vector) -> Vector:
    """The lane-wise minimum."""
    raise TypeError("only kernels can call this")


_define(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(lesser, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), "bool")
_define(operator.ne, lambda builder, a, b: builder.fcmp_ordered("!=", a, b), "bool")
_define(operator.or_, lambda builder, a, b: builder.or_(a, b), "bool")
_define(operator.and_, lambda builder, a, b: builder.and_(a, b), "bool")


@type_callable(operator.neg)
def _negated_type(_: Any) -> Any:
    return lambda lanes: lanes if isinstance(lanes, Lanes) else None


@lower_builtin(operator.neg, Lanes)
def _negated(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.fneg(values[0])


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, width: int) -> Any:
    whole = context.make_array(array_type)(context, builder, array)
    if IS_CHECKED:
        last = builder.add(offset, offset.type(width - 1))
        require(
            context, builder, builder.and_(*(builder.icmp_unsigned("<", at, whole.nitems) for at in (offset, last)))
        )
    vector = ir.VectorType(context.get_value_type(array_type.dtype), width)
    return builder.bitcast(builder.gep(whole.data, [offset]), vector.as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, width: Any) -> Any:
    """`width` neighbours of an array, from a flat offset. Whole numbers become float64."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = Lanes(width.literal_value, "float" if array.dtype == types.float32 else "double")

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = builder.load(_address(context, builder, array, values[0], values[1], lanes.width), align=4)
        return vector if array.dtype != types.int32 else builder.sitofp(vector, context.get_value_type(lanes))

    return lanes(array, types.intp, width), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], lanes.width)
        whole_numbers = ir.VectorType(ir.IntType(32), lanes.width)
        vector = values[2] if array.dtype != types.int32 else builder.fptosi(values[2], whole_numbers)
        builder.store(vector, address, align=4)

    return types.void(array, types.intp, lanes), emit


@intrinsic
def store_first(_: Any, array: Any, offset: Any, lanes: Any, count: Any) -> Any:
    """Only so many lanes. The memory after them is not touched, since another thread may be writing it."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], lanes.width)
        is_whole = array.dtype == types.int32
        whole_numbers = ir.VectorType(ir.IntType(32), lanes.width)
        vector = builder.fptosi(values[2], whole_numbers) if is_whole else values[2]
        limit = _widen(context, builder, values[3], types.intp, lanes.width)
        mask = builder.fcmp_ordered("<", ir.Constant(limit.type, [float(at) for at in range(lanes.width)]), limit)
        arguments = [vector, address, ir.IntType(32)(4), mask]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        name = f"llvm.masked.store.v{lanes.width}{'i32' if is_whole else 'f64'}.p0"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return types.void(array, types.intp, lanes, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to fetch the cache line at a flat offset. It is only a hint, so any offset is safe."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        arguments = [builder.bitcast(address, cgutils.voidptr_t), *map(ir.IntType(32), (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), arguments)

    return types.void(array, types.intp), emit


@intrinsic(prefer_literal=True)
def ramp(_: Any, width: Any) -> Any:
    """0, 1, 2, ..."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = Lanes(width.literal_value)
    steps = [float(step) for step in range(lanes.width)]
    return lanes(width), lambda context, *_: ir.Constant(context.get_value_type(lanes), steps)


@intrinsic
def other_precision(_: Any, lanes: Any) -> Any:
    """float64 lanes rounded to the nearest float32, or float32 lanes as float64."""
    other = Lanes(lanes.width, "float" if lanes.element == "double" else "double")

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convert = builder.fptrunc if other.element == "float" else builder.fpext
        return convert(values[0], context.get_value_type(other))

    return other(lanes), emit


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        sides = zip(values[1:], (chosen, otherwise), strict=True)
        return builder.select(values[0], *(_widen(context, builder, *side, mask.width) for side in sides))

    return Lanes(mask.width)(mask, chosen, otherwise), emit


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = ir.IntType(mask.width)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), emit


@intrinsic
def fused_multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, rounded once. Takes numbers or vectors."""
    given = left, right, addend
    lanes = next((each for each in given if isinstance(each, Lanes)), None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = "llvm.fma.f64"
        if lanes:
            name = f"llvm.fma.v{lanes.width}f64"
            values = [_widen(context, builder, *each, lanes.width) for each in zip(values, given, strict=True)]
        kind = ir.FunctionType(values[0].type, [values[0].type] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return lanes(*given) if lanes else types.float64(types.float64, types.float64, types.float64), emit


@intrinsic(prefer_literal=True)
def repeated(_: Any, number: Any, width: Any) -> Any:
    """The same number in every lane."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = Lanes(width.literal_value)
    return lanes(number, width), lambda context, builder, _, values: _widen(
        context, builder, values[0], number, lanes.width
    )


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """A whole number with a bit for each lane that is true, the first lane lowest."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Its place, in a number that is not 0."""
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic(prefer_literal=True)
def on_stack(_: Any, size: Any) -> Any:
    """So many float64 with no values yet, which last until the calling function returns."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    kind = types.Array(types.float64, 1, "C")

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(ir.ArrayType(ir.DoubleType(), size.literal_value))
        memory.align = 64
        count = context.get_constant(types.intp, size.literal_value)
        return array_at(context, builder, kind, builder.bitcast(memory, ir.DoubleType().as_pointer()), [count])

    return kind(size), emit
