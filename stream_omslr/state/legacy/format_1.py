"""Checkpoints and pickles of journal format 1, which saved state by position, in today's terms."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import NO_TIME

from ...monitor.inputs import Origin, Ticks
from ...monitor.monitor import Monitor
from ...monitor.symbols import Symbols
from ...saving import Saved
from ...settings import Settings
from .detector_1 import detector_by_name


def part_by_name(part: Saved) -> Saved:
    if "track" in part:
        return {"track": _track(part["track"], detector_by_name(part["track"]["detector"]))}
    return {"trader": _trader(part["trader"])}


def _track(old: Saved, detector: Saved) -> Saved:
    newer, older, floor, rotate_at = old["ids"]
    numbers = [tick_id for tick_id in (*older, *newer) if type(tick_id) is int]

    def generation(ids: list[Any]) -> Saved:
        """No time was kept with an id, and none was later than the newest."""
        return {"ids": ids, "times": [old["time"]] * len(ids), "prices": [None] * len(ids), "counts": [1] * len(ids)}

    point_time = NO_TIME if old["point_time"] is None else old["point_time"]
    clock = {name: old[name] for name in ("price", "points", "point_price")} | {"point_time": point_time}
    scanner = {name: value for name, value in detector.items() if name != "labels"}
    arrays = {"prices": "<f8", "moves": "<f8", "stamps": "<i8"}
    return {
        "symbol": old["symbol"],
        "last_id": old["last_id"],
        "clock": _history_of_time(detector["stamps"], old["time_before"], old["time"]) | clock,
        "ids": {
            "newer": generation(newer),
            "older": generation(older),
            "floor": floor,
            "horizon": floor and old["time"],
        }
        | {"rotate_at": rotate_at, "count": 1, "opening": next(iter([*older, *newer]), None)}
        | {"highest": max(numbers, default=None), "last_id": next(reversed([*older, *newer]), None)}
        | {"last_time": old["time"]},
        "scanner": scanner | {name: detector[name].astype(kind).tobytes() for name, kind in arrays.items()},
    }


def _history_of_time(held: Any, before: int | None, newest: int | None) -> Saved:
    """The leaps among the points held, so that a symbol which a wrong stamp had silenced speaks again."""
    last = [time for time in (before, newest) if time is not None]
    times = np.array([*held[held < last[0]], *last] if last else [NO_TIME], np.int64)
    tracks = Symbols(Settings(), 1, [Settings.false_alarms])
    batch = Batch([""], np.zeros(len(times), np.int64), np.ones(len(times)), times)
    tracks.admit(replace(Ticks.live(batch), origin=Origin.JOURNAL))
    return {name: value for name, value in tracks[""].saved()["clock"].items() if name not in ("bar", "point")}


def _trader(old: Saved) -> Saved:
    cash, fees, trades, wins, positions = old["ledger"]
    held = {
        symbol: dict(zip(("quantity", "entry_price", "cash_flow"), values, strict=True))
        for symbol, values in positions.items()
    }
    figures = ("curve", "hold_curve", "exposed_ticks", "first_time", "last_time")
    return {
        "books": {symbol: _book(book) for symbol, book in old["books"].items()},
        "ledger": {"cash": cash, "fees": fees, "trades": trades, "wins": wins, "positions": held},
        "performance": dict(zip(figures, old["performance"], strict=True)),
        "equity": old["running"][0],
        "hold_gain": old["running"][1],
    }


def _book(old: Saved) -> Saved:
    holding = {name: old["tick"][name] for name in ("price", "bid", "ask")}
    holding |= {name: old[name] for name in ("hold_weight", "stop_price")}
    return {name: old[name] for name in ("target", "fills", "order", "strategy")} | {
        "holding": {name: math.nan if value is None else value for name, value in holding.items()},
        "hindsight": {name: value for name, value in old["hindsight"].items() if name != "due"},
        "unseen": [],
    }


class _Attributes:
    """Stands in for a class that is gone."""

    def __setstate__(self, state: tuple[None, Saved]) -> None:
        self.values = state[1]


class _OldMonitor(Monitor):
    """A strategy may have kept a monitor of its own."""

    def __setstate__(self, saved: Saved) -> None:
        tracks = []
        for track in saved["_tracks"].values():
            ids = track.values["ids"].values
            old = track.values | {"ids": [list(ids["_newer"]), list(ids["_older"]), ids["_floor"], ids["_rotate_at"]]}
            tracks.append(_track(old, old["detector"].__getstate__()))
        refused = dict(saved["_dropped"])
        tally = {"ticks": saved["_ticks"], "late": refused.pop("late", 0)}
        arguments = asdict(saved["_settings"]) | {"max_symbols": saved["_max_symbols"]}
        super().__setstate__({"arguments": arguments, "tracks": tracks, "tally": tally, "refused": refused})
        self.__class__ = Monitor  # type: ignore[assignment]


MOVED: dict[tuple[str, str], Callable[..., Any]] = {
    ("stream_omslr.runtime.monitor", "Monitor"): _OldMonitor,
    ("stream_omslr.runtime.track", "Track"): _Attributes,
    ("stream_omslr.runtime.repeats", "SeenIds"): _Attributes,
}
