"""One row for each symbol of a live run, for the terminal's table and the dashboard."""

import time

from omslr_connectors.times import format_time

from ..monitor.track import Track
from ..report import Record
from ..report.records import to_record
from .run import LiveRun

_OF_A_TREND = ("direction", "pivot_index", "pivot_time", "pivot_price")


def _health(run: LiveRun, symbol: str) -> str:
    if not any(run.links.values()):
        return "down"
    return "dropping" if symbol in run.drops.dropping else "stale" if symbol in run.stale else "live"


def feed_health(run: LiveRun) -> str:
    if not run.is_connected:
        return "down"
    if run.drops.dropping:
        return "dropping"
    return "stale" if run.stale and run.stale >= run.pipeline.tracks.keys() else "live"


def startup_record(run: LiveRun, source: str) -> Record:
    """The trend that stands for each symbol and timeframe, with the newest price."""
    trends = []
    for symbol in run.source.listed or run.pipeline.tracks:
        for timeframe in run.pipeline.timeframes.values():
            row: Record = {"symbol": symbol, "every": timeframe.settings.every, "direction": None}
            if (track := timeframe.tracks.get(symbol)) and track.clock.points:
                trend = to_record(track.detector.trend) if track.detector.trend else {}
                row |= {name: trend[name] for name in _OF_A_TREND if trend} | {"price": track.clock.price}
            trends.append(row)
    return {"event": "startup", "time": format_time(time.time_ns()), "source": source, "trends": trends}


def symbol_row(run: LiveRun, track: Track) -> Record:
    trend, trader = track.detector.trend, run.pipeline.trader
    row = {
        "symbol": track.symbol,
        "price": track.clock.price,
        "time": format_time(track.time),
        "points": track.clock.points,
        "every": track.scanner.every,
        "health": _health(run, track.symbol),
        "trend": None,
        "age": None,
        "slope": None,
        "slope_share": None,
    }
    if trend is not None:
        # From the pivot to now: the event's own slope is that of the moment it was raised.
        age = max(track.clock.points - 1 - trend.pivot_index, 1)
        slope = (track.clock.point_price - trend.pivot_price) / age
        share = slope / abs(trend.pivot_price) if trend.pivot_price else None
        row |= {"trend": trend.direction, "age": age, "slope": slope, "slope_share": share}
    if trader is not None:
        row["position"] = trader.books[track.symbol].market.position if track.symbol in trader.books else 0.0
    return row
