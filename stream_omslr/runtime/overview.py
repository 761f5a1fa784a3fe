"""One row for each symbol of a live run, for the terminal's table and the dashboard."""

import math

from omslr_connectors.times import format_time

from .live import LiveRun
from .records import Record
from .track import Track


def symbol_row(run: LiveRun, track: Track) -> Record:
    trend, trader = track.detector.trend, run.pipeline.trader
    row = {
        "symbol": track.symbol,
        "price": track.price,
        "time": format_time(track.time),
        "points": track.points,
        "health": "down" if not any(run.links.values()) else "stale" if track.symbol in run.stale else "live",
        "trend": None,
        "age": None,
        "slope": None,
        "slope_share": None,
    }
    if trend is not None:
        share = (
            math.expm1(min(trend.slope, 700))
            if run.pipeline.settings.log
            else trend.slope / (abs(trend.price) or math.inf)
        )
        row |= {
            "trend": trend.direction,
            "age": track.points - 1 - trend.pivot_index,
            "slope": trend.slope,
            "slope_share": share,
        }
    if trader is not None:
        row["position"] = trader.books[track.symbol].market.position if track.symbol in trader.books else 0.0
    return row
