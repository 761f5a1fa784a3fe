"""A symbol's clock as journal formats 1 to 3 saved it, and the monitors that users pickled then."""

import math

from omslr_connectors.model import BAR_FIELDS, NO_TIME

from ...saving import Saved


def upgraded_symbol(saved: Saved, interval: int) -> Saved:
    """A bar had no end or close of its own. Before format 3, and in a monitor, it had no range either."""
    clock = saved["clock"]
    if "point_price" not in clock:
        return saved
    bar = clock.get("bar", {})
    bar = bar if bar.get("is_open") else dict.fromkeys(BAR_FIELDS, clock["price"]) | {"volume": math.nan}
    is_open = bool(interval) and clock["time"] != NO_TIME and clock["time"] >= clock.get("closed_until", NO_TIME)
    implied = {
        "bar": bar | {"is_open": int(is_open), "close": clock["price"]},
        "bar_end": (clock["time"] // interval + 1) * interval if is_open else 0,
        "point": {"close": clock["point_price"]},
    }
    return saved | {"clock": clock | implied}
