"""The start-up message of a run or a collector."""

from collections.abc import Sequence

from omslr_connectors.times import format_time

from ..monitor.symbol_row import pace, row_of
from ..report import Record
from ..settings import RunSettings, per_thousand_points
from .core import LiveCore


def startup_record(source: str, stamp: int, chance: str, trends: list[Record]) -> Record:
    return {"event": "startup", "time": format_time(stamp), "source": source, "chance": chance, "trends": trends}


def greeting_of(core: LiveCore, source: str) -> Record:
    """The trend and the line of each symbol and timeframe, with the newest price. The fastest come first."""
    paced = []
    for symbol in core.watchlist.symbols:
        for timeframe in core.pipeline.timeframes.values():
            if state := timeframe.symbols.get(symbol):
                paced.append((pace(state), row_of(state).for_startup()))
            else:
                paced.append((0.0, {"symbol": symbol, "every": timeframe.settings.every, "direction": None}))
    paced.sort(key=lambda pair: -pair[0])
    is_filtered = core.gate is not None and core.gate.policy.holds_back
    chance = chance_alerts(core.pipeline.run_settings, core.watchlist.listed, is_filtered)
    now = core.clock.stamp()
    return startup_record(source, now, chance, [row for _, row in paced]) | core.watchlist.caveats(now)


def chance_alerts(run: RunSettings, symbols: Sequence[str], is_filtered: bool) -> str:
    """How many alerts prices that move at random would raise in this whole setup."""
    a_week = 0.0
    per_thousand = 0.0
    for settings in run.timeframes:
        rates = [(settings.of(name) if name in settings.own else settings).false_alarms for name in symbols or [""]]
        if settings.interval:
            a_week += sum(rates) / per_thousand_points("1/week", settings.interval, settings.session, is_checked=False)
        else:
            per_thousand = sum(rates) / len(rates)
    if not a_week:
        text = f"{_rounded(per_thousand)} alerts in 1,000 ticks"
    elif per_thousand:
        text = f"about {_rounded(a_week)} alerts a week and {_rounded(per_thousand)} in 1,000 ticks"
    else:
        text = f"about {_rounded(a_week)} alerts a week"
    if len(symbols) > 1:
        text += f" on {len(symbols):,} symbols"
    elif a_week and not symbols:
        text += " for each symbol"
    if is_filtered:
        text += ", before your filters"
    return f"Chance alone would give {text}."


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
