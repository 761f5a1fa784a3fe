"""One row for each symbol of a live run, for the terminal's table and the dashboard."""

from omslr_connectors.times import format_time

from ..monitor.track import Track
from ..report import Record
from .run import LiveRun


def symbol_row(run: LiveRun, track: Track) -> Record:
    trend, trader = track.detector.trend, run.pipeline.trader
    row = {
        "symbol": track.symbol,
        "price": track.clock.price,
        "time": format_time(track.time),
        "points": track.clock.points,
        "health": "down" if not any(run.links.values()) else "stale" if track.symbol in run.stale else "live",
        "trend": None,
        "age": None,
        "slope": None,
        "slope_share": None,
    }
    if trend is not None:
        # From the pivot to now: the event's own slope is that of the moment it was raised.
        age = track.clock.points - 1 - trend.pivot_index
        slope = (track.clock.point_price - trend.pivot_price) / age
        share = slope / abs(trend.pivot_price) if trend.pivot_price else None
        row |= {"trend": trend.direction, "age": age, "slope": slope, "slope_share": share}
    if trader is not None:
        row["position"] = trader.books[track.symbol].market.position if track.symbol in trader.books else 0.0
    return row
