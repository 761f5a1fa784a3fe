"""A monitor with its optional paper trader: the one path that replay, backtest and watch all run."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import chain
from typing import Any

from omslr_connectors.model import Tick

from ..settings import DEFAULT_MAX_SYMBOLS, Settings, TradingSettings
from ..state.journal import AFTER_STALE, WARM_UP
from ..trading.loading import load_strategy
from ..trading.trader import PaperTrader
from .monitor import Event, Monitor
from .track import Track

_DROP_ADVICE = {
    "late": "older than their symbol's newest; sort the input by time to keep them",
    "not positive": "not positive, which --log cannot take",
    "too many symbols": "past the limit of symbols; raise --max-symbols",
}


class Pipeline:
    def __init__(
        self, settings: Settings, trading: TradingSettings | None = None, max_symbols: int = DEFAULT_MAX_SYMBOLS
    ) -> None:
        self.monitor = Monitor(**asdict(settings), max_symbols=max_symbols)
        self.settings = self.monitor._settings
        self.tracks = self.monitor._tracks
        self.update = self.monitor.update
        self.trader = PaperTrader(load_strategy(trading.strategy), trading, self.settings) if trading else None
        if self.trader:
            self.monitor._after_tick = self.trader.on_tick

    def update_marked(self, tick: Tick, mark: int) -> list[Event]:
        """Take a tick as the journal marks it: history is not traded, and a stale signal opens nothing."""
        if self.trader and mark == AFTER_STALE:
            self.trader.mark_stale(tick.symbol)
        if self.trader and mark == WARM_UP:
            hook, self.monitor._after_tick = self.monitor._after_tick, None
            events = self.update(tick)
            self.monitor._after_tick = hook
            return events
        return self.update(tick)

    def update_by_symbol(self, batch: Sequence[Any]) -> list[list[Event] | None]:
        """The events of each tick in `batch`, or None where it was dropped or is no tick.

        Taking one symbol's ticks together keeps its table in the processor's cache. Without a trader, whose cash
        they would share, symbols are independent, so the results are the same.
        """
        positions = defaultdict(list)
        for position, item in enumerate(batch):
            if type(item) is Tick:
                positions[item.symbol].append(position)
        outcomes: list[list[Event] | None] = [None] * len(batch)
        monitor, update = self.monitor, self.update
        for position in chain.from_iterable(positions.values()):
            before = monitor._ticks
            events = update(batch[position])
            if monitor._ticks > before:
                outcomes[position] = events
        return outcomes

    def observe(self, observer: Callable[[Track], Any]) -> None:
        """Call `observer` after each new point."""
        earlier = self.monitor._after_tick

        def after_tick(track: Track, tick: Tick, is_point: bool, events: list[Event]) -> None:
            if is_point:
                observer(track)
            if earlier:
                earlier(track, tick, is_point, events)

        self.monitor._after_tick = after_tick

    def stored_settings(self) -> dict[str, Any]:
        trading = asdict(self.trader.settings) if self.trader else {}
        return asdict(self.settings) | {"paper": self.trader is not None} | trading

    def restore(self, parts: Iterable[dict[str, Any]]) -> None:
        for part in parts:
            if "track" in part:
                self.tracks[part["track"]["symbol"]] = Track.restore(part["track"])
            elif self.trader:
                self.trader.restore(part["trader"], self.tracks)


def describe_drops(counts: Mapping[str, int]) -> dict[str, str]:
    """A line for each reason that ticks were dropped for."""
    return {why: f"Ticks dropped: {counts[why]:,} {advice}" for why, advice in _DROP_ADVICE.items() if counts.get(why)}
