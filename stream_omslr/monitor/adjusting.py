"""Earlier candles and events in today's prices, for a chart that has no step at a split."""

from collections.abc import Sequence
from typing import Any

from omslr_connectors.times import parse_time

from ..report import Record
from ..trends.rescaling import Rescaling, change_columns
from .symbol_state import TakenSplit

_PRICES = ("price", "pivot_price", "start_price", "end_price")
_QUANTITIES = ("quantity", "position", "wanted", "filled")
_MOVES = ("slope", "previous_slope")


def adjust_candles(candles: Any, first: int, splits: Sequence[TakenSplit], lead: str = "") -> None:
    """In place. They begin at point `first`, and their columns' names with `lead`."""
    for split in splits:
        earlier = candles[: max(split.points - first, 0)]
        to = Rescaling(split.ratio)
        change_columns(earlier, to.price, *(lead + name for name in ("price", "open", "high", "low")))
        change_columns(earlier, to.volume, f"{lead}volume")


def adjusted(event: Record, splits: Sequence[TakenSplit], is_log: bool) -> Record:
    if "index" not in event:
        return event
    for split in splits:
        is_trade = "side" in event
        if parse_time(event["time"]) < split.time if is_trade else event["index"] < split.points:
            event = _rescaled(event, Rescaling(split.ratio, is_log))
    return event


def _rescaled(event: Record, to: Rescaling) -> Record:
    changed = {name: to.price(event[name]) for name in _PRICES if name in event}
    changed |= {name: to.move(event[name]) for name in _MOVES if name in event}
    changed |= {name: to.volume(event[name]) for name in _QUANTITIES if name in event}
    if "levels" in event:
        changed["levels"] = list(map(to.price, event["levels"]))
    if channel := event.get("channel"):
        moves = {name: to.move(channel[name]) for name in ("slope", "spread")}
        changed["channel"] = channel | moves | {"value": to.point(channel["value"])}
    return event | changed
