"""One row for each symbol of a live run, for the terminal's table and the dashboard."""

import time

from omslr_connectors.times import format_time

from ..monitor.pipeline import Pipeline
from ..monitor.standing import line_fields, pace, standing_row, trend_fields
from ..monitor.symbol_state import SymbolState
from ..report import Record
from ..settings import per_thousand_points
from .run import LiveRun


def _health(run: LiveRun, symbol: str) -> str:
    if not any(run.links.values()):
        return "down"
    return "dropping" if symbol in run.drops.dropping else "stale" if symbol in run.stale else "live"


def feed_health(run: LiveRun) -> str:
    if not run.is_connected:
        return "down"
    if run.drops.dropping:
        return "dropping"
    return "stale" if run.stale and run.stale >= run.pipeline.symbols.keys() else "live"


def startup_record(run: LiveRun, source: str) -> Record:
    """The trend and the line of each symbol and timeframe, with the newest price. The fastest come first."""
    paced = []
    for symbol in run.source.listed or run.pipeline.symbols:
        for timeframe in run.pipeline.timeframes.values():
            row: Record = {"symbol": symbol, "every": timeframe.settings.every, "direction": None}
            if (state := timeframe.symbols.get(symbol)) and state.clock.points:
                row |= trend_fields(state) | {"price": state.clock.price} | line_fields(state)
            paced.append((pace(state) if state else 0.0, row))
    trends = [row for _, row in sorted(paced, key=lambda pair: -pair[0])]
    is_filtered = bool(run.notifier and run.notifier.gate.policy.holds_back)
    about = {
        "time": format_time(time.time_ns()),
        "source": source,
        "chance": chance_alerts(run.pipeline, run.source.listed, is_filtered),
    }
    return {"event": "startup", **about, "trends": trends}


def chance_alerts(pipeline: Pipeline, symbols: list[str], is_filtered: bool) -> str:
    """How many alerts prices that move at random would raise in this whole setup."""
    a_week, per_thousand = 0.0, 0.0
    for timeframe in pipeline.timeframes.values():
        settings = timeframe.settings
        rates = sum(
            settings.of(s).false_alarms if s in settings.own else settings.false_alarms for s in symbols or [""]
        )
        if settings.interval:
            a_week += rates / per_thousand_points("1/week", settings.interval, settings.session, is_checked=False)
        else:
            per_thousand = rates / max(len(symbols), 1)
    counts = [f"about {_rounded(a_week)} alerts a week"] * bool(a_week)
    counts += [f"{_rounded(per_thousand)}{' alerts' * (not a_week)} in 1,000 ticks"] * bool(per_thousand)
    whose = f" on {len(symbols):,} symbols" * (len(symbols) > 1) if symbols else " for each symbol" * bool(a_week)
    return f"Chance alone would give {' and '.join(counts)}{whose}{', before your filters' * bool(is_filtered)}."


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def symbol_row(run: LiveRun, state: SymbolState) -> Record:
    row, trader = standing_row(state) | {"health": _health(run, state.symbol)}, run.pipeline.trader
    if trader is not None:
        row["position"] = (
            trader.account.bots[state.symbol].market.position if state.symbol in trader.account.bots else 0.0
        )
    return row
