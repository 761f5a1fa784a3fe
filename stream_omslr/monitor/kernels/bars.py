"""The open, high, low and volume of ticks, and of the bars made from them."""

import math
from typing import Any

from ...compiler.kernels.marks import inlined
from ...compiler.records import Grid
from ..admission import Bar


@inlined
def _known(value: float, close: float) -> float:
    """Vendors write 0 for a price that they lack."""
    return close if math.isnan(value) or value == 0.0 else value


@inlined
def describe(tick: Any, bars: Grid, row: int) -> None:
    """Fill in a tape's row from `Batch.bars`, which may have no rows."""
    close = tick.price
    tick.volume, tick.open, tick.high, tick.low = math.nan, close, close, close
    if len(bars):
        tick.volume, tick.open = bars[row, 0], _known(bars[row, 1], close)
        tick.high = max(_known(bars[row, 2], close), tick.open, close)
        tick.low = min(_known(bars[row, 3], close), tick.open, close)


@inlined
def _copy(bar: Any, tick: Any) -> None:
    tick.point_volume, tick.point_open, tick.point_high, tick.point_low = bar.volume, bar.open, bar.high, bar.low


@inlined
def finish(bar: Bar, tick: Any) -> None:
    _copy(bar, tick)
    bar.is_open = 0


@inlined
def follow(bar: Bar, tick: Any, has_bars: bool) -> None:
    """Give the tick's point its bar, and add the tick to the unfinished one."""
    if not has_bars:
        _copy(tick, tick)
        return
    if tick.is_point:
        finish(bar, tick)
    if not bar.is_open:
        bar.is_open, bar.volume, bar.open, bar.high, bar.low = 1, tick.volume, tick.open, tick.high, tick.low
    else:
        bar.high, bar.low = max(bar.high, tick.high), min(bar.low, tick.low)
        if not math.isnan(tick.volume):
            bar.volume = tick.volume if math.isnan(bar.volume) else bar.volume + tick.volume
