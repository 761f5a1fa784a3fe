"""Making bars of ticks and of candles. No bar is finished twice, however the clock is turned."""

import math

from omslr_connectors.model import NO_TIME

from ...compiler.kernels.decorators import inlined, outlined
from ..admission import EVEN, MOST_HELD_BARS, Bar, Clock


@inlined
def _known(value: float, close: float) -> float:
    """Vendors write 0 for a price that they lack."""
    return close if math.isnan(value) or value == 0.0 else value


@inlined
def describe(tick: Bar, close: float, volume: float, first: float, high: float, low: float) -> None:
    tick.close = close
    tick.volume = volume
    tick.open = _known(first, close)
    tick.high = max(_known(high, close), tick.open, close)
    tick.low = min(_known(low, close), tick.open, close)


@inlined
def copy(source: Bar, to: Bar) -> None:
    to.volume = source.volume
    to.open = source.open
    to.high = source.high
    to.low = source.low
    to.close = source.close


@inlined
def _finish(clock: Clock) -> None:
    copy(clock.bar, clock.point)
    clock.point_time = clock.bar_end
    clock.bar.is_open = 0
    clock.points += 1


@inlined
def add_to_bar(clock: Clock, time: int, end: int, is_counted: bool) -> bool:
    """True if that finished the bar before. A bar of a later time is dropped: its stamps were wrong."""
    bar = clock.bar
    tick = clock.tick
    is_point = False
    clock.held = 0
    if end == EVEN:
        is_inside = bar.is_open != 0 and clock.bar_end - clock.interval <= time < clock.bar_end
        end = clock.bar_end if is_inside else (time // clock.interval + 1) * clock.interval
    if end == clock.point_time:
        return False
    if bar.is_open and end > clock.bar_end:
        _finish(clock)
        is_point = True
    if not bar.is_open or end != clock.bar_end:
        copy(tick, bar)
        bar.is_open = 1
        clock.bar_end = end
    else:
        bar.high, bar.low, bar.close = max(bar.high, tick.high), min(bar.low, tick.low), tick.close
        if not (is_counted or math.isnan(tick.volume)):
            bar.volume = tick.volume if math.isnan(bar.volume) else bar.volume + tick.volume
    return is_point


@outlined
def close_bar(clock: Clock, time: int) -> bool:
    """True if the open bar ends by this time, and so is finished."""
    if not clock.bar.is_open or time < clock.bar_end:
        return False
    _finish(clock)
    clock.closed_until = clock.point_time
    return True


@outlined
def hold_bar(clock: Clock, end: int) -> bool:
    """True if the interval with this end has had no tick, and so becomes a point at the last price."""
    if clock.bar.is_open or not clock.points or end <= clock.point_time or clock.held >= MOST_HELD_BARS:
        return False
    point = clock.point
    describe(point, point.close, 0.0 * point.volume, 0.0, 0.0, 0.0)  # An unknown volume stays so.
    clock.point_time = clock.closed_until = end
    clock.points += 1
    clock.held += 1
    return True


@outlined
def take_candle(clock: Clock, time: int, length: int, is_finished: bool, end: int) -> bool:
    """True if that finished the bar before. Bars take only the candles that are new to them, and that fit."""
    if clock.interval == 0 or end == NO_TIME or clock.grain % length:
        return False
    if time <= clock.time or time < clock.closed_until:
        return False
    start = time // length * length
    is_repeat = max(clock.time, clock.counted_until) >= start
    if is_repeat and length == clock.interval and start < clock.bar_end <= start + length:
        clock.bar.is_open = 0  # The candle has all that the bar had.
    is_point = add_to_bar(clock, time, end, is_repeat)
    if clock.time == NO_TIME:
        clock.first_time = start
    clock.price = clock.tick.close
    if is_finished:
        clock.time = time
        clock.covered_until = start + length
    else:
        clock.counted_until, clock.covered_until = max(clock.counted_until, time), max(clock.covered_until, start)
    return is_point
