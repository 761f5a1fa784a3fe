"""Numbers held as the sum of two floats, high part first: about 32 significant digits. Vectors will do too."""

from ...compiler.kernels.decorators import inlined
from ...compiler.kernels.simd import fused_multiply_add

Pair = tuple[float, float]


@inlined
def exact_sum(a: float, b: float) -> Pair:
    high = a + b
    b_part = high - a
    return high, (a - (high - b_part)) + (b - b_part)


@inlined
def add(a: Pair, b: Pair) -> Pair:
    high, low = exact_sum(a[0], b[0])
    low = low + (a[1] + b[1])
    total = high + low
    return total, low - (total - high)


@inlined
def subtract(a: Pair, b: Pair) -> Pair:
    return add(a, (-b[0], -b[1]))


@inlined
def scale(a: Pair, factor: float) -> Pair:
    high = a[0] * factor
    return high, fused_multiply_add(a[1], factor, fused_multiply_add(a[0], factor, -high))


@inlined
def square(a: Pair) -> Pair:
    high = a[0] * a[0]
    return high, fused_multiply_add(2.0 * a[0], a[1], fused_multiply_add(a[0], a[0], -high))
